package kerneltest

import (
	"cmp"
	"slices"
	"testing"
	"time"
)

// InTurns runs each job in turn, so that all meet the same noise, and returns the
// median seconds that each took. It is the whole of a benchmark's loop.
func InTurns(b *testing.B, turns int, jobs ...func()) []float64 {
	seconds := make([][]float64, len(jobs))
	for b.Loop() {
		for range turns {
			for i, job := range jobs {
				began := time.Now()
				job()
				seconds[i] = append(seconds[i], time.Since(began).Seconds())
			}
		}
	}
	medians := make([]float64, len(jobs))
	for i := range medians {
		medians[i] = Median(seconds[i])
	}
	return medians
}

// Median is the middle value, or the higher of the two.
func Median[T cmp.Ordered](values []T) T { return slices.Sorted(slices.Values(values))[len(values)/2] }
