package network

// origin is where the parts of a [File] came from. It is kept apart from links
// and flows so that they compare equal when only their lines have moved. In a
// File that was not parsed it is zero, and problems have no line.
type origin struct {
	name         string
	links, flows entryOrigins

	methodLine, coordinatorLine, serverLine int32
	// forAgents is set by any key that only agents use.
	forAgents bool
	// faulty are the keys of the top level with a mistake.
	faulty keySet
}

// entryOrigin is the line of a link or flow, and its keys that have a mistake.
type entryOrigin struct {
	line   int32
	faulty keySet
}

// entryOrigins keeps the faults apart because a valid file has none, and may
// have millions of lines.
type entryOrigins struct {
	lines  []int32
	faulty map[int]keySet
}

func (o *entryOrigins) add(next entryOrigin) {
	if next.faulty != 0 {
		if o.faulty == nil {
			o.faulty = map[int]keySet{}
		}
		o.faulty[len(o.lines)] = next.faulty
	}
	o.lines = append(o.lines, next.line)
}

// at accepts any index, since callers may have added to the File.
func (o *entryOrigins) at(i int) entryOrigin {
	if i >= len(o.lines) {
		return entryOrigin{}
	}
	return entryOrigin{line: o.lines[i], faulty: o.faulty[i]}
}
