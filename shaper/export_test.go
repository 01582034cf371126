package shaper

// ForgoFQCodel has the same effect as a kernel's refusal of fq_codel.
func (e *Egress) ForgoFQCodel() { e.fairQueues = absent }
