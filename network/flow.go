package network

func (d *decoder) decodeFlows(top *section) {
	f := d.file
	list := d.entryList(top, keyFlows, maxFlows)
	f.Flows = make([]Flow, 0, list.length())
	nameAt := func(i int) string { return f.Flows[i].Name }
	d.decodeEntries(list, &flowSchema, &f.origin.flows, nameAt, func(name string, s section) entryOrigin {
		f.Flows = append(f.Flows, d.decodeFlow(name, &s))
		return s.origin()
	})
	d.reportUnknownLinks()
}

func (d *decoder) decodeFlow(name string, s *section) Flow {
	flow := Flow{Name: name, Weight: defaultWeight}
	flow.Node, flow.Interface = d.decodePlace(s)
	flow.Match = d.decodeMatch(s)
	flow.Path = d.decodePath(s)
	flow.Utility = d.decodeUtility(s)
	scalar(d, s, keyWeight, &flow.Weight, parseFactor)
	scalar(d, s, keyQueue, &flow.QueueTime, parseQueueTime)
	scalar(d, s, keyMin, &flow.Min, parseRateOrZero)
	if scalar(d, s, keyMax, &flow.Max, ParseRate) && flow.Min > flow.Max {
		d.addf(s.line(keyMin), "%s: min %s is above max %s", entryLabel("flow", name, len(d.file.Flows)),
			quote(s.values[keyMin].text), quote(s.values[keyMax].text))
		s.faulty.add(keyMin)
	}
	return flow
}

func parseFactor(s string) (float64, error) { return parseBetween(s, minFactor, maxFactor) }
