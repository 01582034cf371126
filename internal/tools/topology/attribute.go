package topology

import (
	"cmp"
	"regexp"
	"slices"
	"strings"

	"github.com/fairway-net/fairway/internal/text/label"
	"github.com/fairway-net/fairway/internal/text/suggest"
)

// capacityWords are the usual names of a capacity, from the plainest down. "weight"
// is not one: it is more often a distance or a cost.
var capacityWords = []string{"capacity", "bandwidth", "bw", "cap", "speed", "datarate", "bitrate", "rate"}

var (
	// The groups are one of capacityWords, and what follows it.
	capacityName = regexp.MustCompile(`(?i)^(?:(?:link|edge|max|total)[ _.-]?)?(capacity|bandwidth|bw|cap|speed|data[ _-]?rate|bit[ _-]?rate|rate)(.*)$`)
	// The group is a last word, which may be a unit.
	lastWord = regexp.MustCompile(`(?:^|[ _(\[])([\pL/]+(?:_s|_per_s(?:ec)?)?) ?[)\]]?$`)
)

// capacityRank tells how plainly a name such as "bw" or "Link capacity (Gbit/s)" means
// a capacity, from 0 for the plainest. Names such as "bandwidth_used" do not.
func capacityRank(name string) (rank int, ok bool) {
	if len(name) > maxValueBytes {
		return 0, false
	}
	m := capacityName.FindStringSubmatch(name)
	if m == nil {
		// A unit alone will do, but "m" and "b" are not enough.
		return len(capacityWords), len(name) > len("Mb") && parseUnit(name).size > 0
	}
	suffix := unitSuffix(m[2])
	return slices.Index(capacityWords, squash(m[1])), suffix == "" || parseUnit(suffix).ofData
}

func unitSuffix(rest string) string {
	const separators = " _-.,/:([])"
	rest = strings.Trim(rest, separators)
	return strings.TrimPrefix(strings.TrimPrefix(rest, "in "), "in_")
}

// unitInName gives the unit that ends a name, if one does.
func unitInName(name string) unit {
	if _, ok := capacityRank(name); ok {
		if m := capacityName.FindStringSubmatch(name); m != nil {
			return parseUnit(unitSuffix(m[2]))
		}
	}
	// A last letter, as in "speed_b", is no unit.
	if m := lastWord.FindStringSubmatch(name); m != nil && len(m[1]) > 1 && parseUnit(m[1]).ofData {
		return parseUnit(m[1])
	}
	return unit{}
}

// squash leaves only the letters and digits of a name, in lower case.
func squash(name string) string {
	return strings.Map(func(r rune) rune {
		if strings.ContainsRune(" _-.:#", r) {
			return -1
		}
		return r
	}, strings.ToLower(name))
}

// isBlank knows how programs and people write that there is no value.
func isBlank(text string) bool {
	return slices.ContainsFunc([]string{"", "-", "null", "none", "nan", "na", "n/a", "#n/a"}, func(blank string) bool {
		return strings.EqualFold(text, blank)
	})
}

// structural attributes hold numbers that are never a capacity, or are read by [zooSpeeds].
var structural = []string{"source", "target", "id", "key", "directed", "label", "linkspeedraw", "linklabel", "linktype", "linknote"}

// numericAttributes names the attributes that hold a number or a speed on some edge, in the file's order.
func numericAttributes(edges []*element) []string {
	var names []string
	seen := map[string]bool{}
	for _, name := range structural {
		seen[name] = true
	}
	for _, e := range edges {
		for _, attribute := range e.children {
			name, text := strings.ToLower(attribute.name), strings.TrimSpace(attribute.text)
			// A speed without a digit at its start, such as "OC-3", still has one.
			if name == "" || seen[name] || !strings.ContainsAny(text, "0123456789") {
				continue
			}
			if _, named := capacityRank(name); named || strings.ContainsAny(text[:1], "0123456789.") {
				names, seen[name] = append(names, attribute.name), true
			}
		}
	}
	return names
}

// capacityAttribute chooses among [numericAttributes]. It gives nothing if none is named like a capacity.
func capacityAttribute(names []string) string {
	chosen, best := "", len(capacityWords)+1
	for _, name := range names {
		if rank, ok := capacityRank(name); ok && rank < best {
			chosen, best = name, rank
		}
	}
	return chosen
}

// checkAttribute fails unless some edge has the attribute that --capacity-from names.
func checkAttribute(edges []*element, name string) error {
	if slices.ContainsFunc(edges, func(e *element) bool { return !isBlank(e.value(name)) }) {
		return nil
	}
	names := numericAttributes(edges)
	hint := suggest.Hint(name, names)
	if len(names) > 0 {
		hint = cmp.Or(hint, "; those with numbers are "+someQuoted(names))
	}
	return faultf(0, "no link has a value for %s, which --capacity-from names%s", label.Quote(name), hint)
}

func someQuoted(names []string) string {
	const few = 6
	shown := slices.Clone(names)
	for i := range min(len(shown), few) {
		shown[i] = label.Quote(shown[i])
	}
	return label.Some(shown, few)
}
