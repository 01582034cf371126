// Package suggest finds the name that a misspelt word was meant to be.
package suggest

import (
	"strconv"
	"strings"
)

// maxLength bounds the work for one comparison. No name in Fairway is longer.
const maxLength = 80

// Nearest returns the known word that is closest to word, the first of them in
// a tie, or "" if none is close enough to be a likely slip. Letter case counts
// for nothing.
func Nearest(word string, known []string) string {
	if len(word) > maxLength {
		return ""
	}
	word = strings.ToLower(word)
	// Two edits turn a short word into almost any other.
	allowed := min(len(word)-1, 1)
	if len(word) > 4 {
		allowed = 2
	}
	best := ""
	for _, k := range known {
		if len(k) > maxLength || max(len(k)-len(word), len(word)-len(k)) > allowed {
			continue
		}
		if d := distance(word, strings.ToLower(k)); d <= allowed {
			best, allowed = k, d-1
		}
	}
	return best
}

// Hint returns `; did you mean "name"?` for the end of a message, or "" if
// [Nearest] finds no name.
func Hint(word string, known []string) string {
	if near := Nearest(word, known); near != "" {
		return "; did you mean " + strconv.Quote(near) + "?"
	}
	return ""
}

// distance counts the insertions, deletions, substitutions and swaps of
// neighbours that turn a into b.
func distance(a, b string) int {
	var rows [3][maxLength + 1]uint8
	if len(b) > maxLength { // lower case can take more bytes than upper case
		return len(b)
	}
	older, last, row := &rows[0], &rows[1], &rows[2]
	for j := range len(b) + 1 {
		last[j] = uint8(j)
	}
	for i := 1; i <= len(a); i++ {
		row[0] = uint8(i)
		for j := 1; j <= len(b); j++ {
			d := last[j-1]
			if a[i-1] != b[j-1] {
				d = 1 + min(d, last[j], row[j-1])
			}
			if i > 1 && j > 1 && a[i-1] == b[j-2] && a[i-2] == b[j-1] {
				d = min(d, older[j-2]+1)
			}
			row[j] = d
		}
		older, last, row = last, row, older
	}
	return int(last[len(b)])
}
