package shaper

// ForgoFQCodel has the same effect as a kernel's refusal of fq_codel.
func (e *Egress) ForgoFQCodel() { e.fairQueues = absent }

// ForgoRoundRobin leaves a bucket without fq_codel its one FIFO.
func (e *Egress) ForgoRoundRobin() { e.roundRobins.enabled = false }

// AssumeTraffic has the same effect as a Verify that finds traffic in every bucket.
func (e *Egress) AssumeTraffic() {
	for id := range e.classes {
		e.history(uint16(id)).busy = true
	}
}
