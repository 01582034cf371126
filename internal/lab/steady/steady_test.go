package steady

import (
	"math"
	"math/rand/v2"
	"testing"
)

// The end-to-end tests' figures: half seconds, of which four must hold within 40 s.
const (
	window    = 0.5
	hold      = 4
	windows   = 80
	tolerance = 0.05
)

// series is a rate's relative error at a time in seconds.
type series func(at float64) float64

// judge gives the window in which the series held, or 0, and whether any was good. As in
// those tests, a window is good only with the one that begins half a window earlier.
func judge(s series) (heldAt int, anyGood bool) {
	const samples = 100
	j := Judge{Hold: hold}
	good := func(from float64) bool {
		mean := 0.0
		for i := range samples {
			mean += s(window*(from+float64(i)/samples)) / samples
		}
		return math.Abs(mean) <= tolerance
	}
	for n := range windows {
		j.Add(good(float64(n)) && good(max(float64(n)-0.5, 0)))
		anyGood = anyGood || j.Streak() > 0
		if j.Held() {
			return n + 1, true
		}
	}
	return 0, anyGood
}

// stalled delivers nothing for a while from each of the times.
func stalled(s series, length float64, times ...float64) series {
	return func(at float64) float64 {
		for _, from := range times {
			if at >= from && at < from+length {
				return -1
			}
		}
		return s(at)
	}
}

func exact(float64) float64 { return 0 }

func TestSettledRatesHoldDespiteStalls(t *testing.T) {
	for name, c := range map[string]struct {
		series series
		want   int
	}{
		"at once":          {exact, 4},
		"after 20 s":       {stalled(exact, 20, 0), 45},
		"one short stall":  {stalled(exact, 0.1, 1.2), 8},
		"one long stall":   {stalled(exact, 10, 1), 27},
		"three stalls":     {stalled(exact, 0.1, 0.6, 1.6, 3.6), 16},
		"after overshoots": {func(at float64) float64 { return math.Exp(-at) * math.Cos(2*at) }, 9},
	} {
		if got, _ := judge(c.series); got != c.want {
			t.Errorf("%s: held in window %d, want %d", name, got, c.want)
		}
	}
}

func TestOscillationNeverHolds(t *testing.T) {
	passingBy := 0
	for period := 0.7; period < 20; period *= 1.05 {
		for phase := 0.0; phase < 2*math.Pi; phase += 0.3 {
			sine := func(at float64) float64 { return 0.25 * math.Sin(2*math.Pi*at/period+phase) }
			for _, s := range []series{sine, stalled(sine, 0.3, 1, 7, 8)} {
				heldAt, anyGood := judge(s)
				if heldAt > 0 {
					t.Fatalf("a period of %.2f s from phase %.1f held in window %d", period, phase, heldAt)
				}
				if anyGood {
					passingBy++
				}
			}
		}
	}
	if passingBy < 1000 {
		t.Errorf("only %d of the series have a good window, so they show little", passingBy)
	}
}

func TestDriftNeverHolds(t *testing.T) {
	// The slowest crosses the tolerance, from side to side, in about the time of a hold.
	for perSecond := 0.07; perSecond < 0.12; perSecond += 0.01 {
		for crossing := 0.25; crossing < 10; crossing += 0.1 {
			if heldAt, anyGood := judge(func(at float64) float64 { return perSecond * (at - crossing) }); heldAt > 0 || !anyGood {
				t.Fatalf("%.2f a second through %.2f s: held in window %d, any good: %t", perSecond, crossing, heldAt, anyGood)
			}
		}
	}
}

// Waiting for one lucky streak would pass nine in ten of the erratic series.
func TestWaitingDoesNotRewardLuck(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 1))
	held := func(missing float64) (share float64) {
		const runs = 2000
		for range runs {
			j := Judge{Hold: hold}
			for n := 0; n < windows && !j.Held(); n++ {
				j.Add(random.Float64() >= missing)
			}
			if j.Held() {
				share += 1.0 / runs
			}
		}
		return share
	}
	if noisy, erratic := held(0.1), held(0.5); noisy < 0.999 || erratic > 0.35 {
		t.Errorf("%.1f%% hold with one window in ten spoilt, and %.1f%% with every other", 100*noisy, 100*erratic)
	}
}
