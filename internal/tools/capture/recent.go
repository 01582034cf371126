package capture

// recent is a map that keeps at least the last size entries used, and at most
// twice as many.
type recent[K comparable, V any] struct {
	size       int
	young, old map[K]V
}

func (r *recent[K, V]) get(key K) (V, bool) {
	value, ok := r.young[key]
	if !ok {
		if value, ok = r.old[key]; ok {
			r.put(key, value)
		}
	}
	return value, ok
}

func (r *recent[K, V]) put(key K, value V) {
	if r.young == nil || len(r.young) == r.size {
		r.old, r.young = r.young, map[K]V{}
	}
	r.young[key] = value
}
