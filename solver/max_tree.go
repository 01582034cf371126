package solver

// maxTree is a segment tree that finds the largest of some numbers, and changes
// one of them, in logarithmic time. Of n numbers, number i is node n + i, and every
// node k from 1 to n − 1 holds the larger of its children 2k and 2k + 1.
type maxTree []indexedValue

type indexedValue struct {
	value float64
	index int
}

// newMaxTree starts with n zeroes.
func newMaxTree(n int) maxTree {
	t := make(maxTree, 2*max(n, 1))
	for i := range n {
		t[n+i].index = i
	}
	for k := n - 1; k > 0; k-- {
		t[k] = t[2*k]
	}
	return t
}

func (t maxTree) largest() indexedValue { return t[1] }

func (t maxTree) set(index int, value float64) {
	next := indexedValue{value, index}
	for k := len(t)/2 + index; t[k] != next; k /= 2 {
		t[k] = next
		if k == 1 {
			return
		}
		next = t[k&^1]
		if t[k|1].value > next.value {
			next = t[k|1]
		}
	}
}
