package network

import (
	"bytes"
	"fmt"
	"io"
	"runtime"
)

// readBounded reads no further than it takes to see that a file is too large.
// The size is 0 if it is not known.
func readBounded(name string, r io.Reader, size int64) ([]byte, error) {
	const step = maxYAMLBytes + 1
	var (
		buffer bytes.Buffer
		// chunks hold what was not expected, since a buffer that doubles would
		// take several times the limit before an endless file is refused.
		chunks [][]byte
	)
	buffer.Grow(int(min(size, step)) + bytes.MinRead)
	var total int64
	for {
		n, err := buffer.ReadFrom(io.LimitReader(r, step))
		if err != nil {
			return nil, fmt.Errorf("reading the network file: %w", err)
		}
		total += n
		head := buffer.Bytes()
		if len(chunks) > 0 {
			head = chunks[0]
		}
		switch problem := checkSize(head, max(size, total)); {
		case problem != nil:
			return nil, refuse(name, problem)
		case n < step && len(chunks) == 0:
			return buffer.Bytes(), nil
		case n < step:
			data := bytes.Join(append(chunks, buffer.Bytes()), nil)
			runtime.GC() // so that links and flows reuse the chunks' memory
			return data, nil
		case total <= size:
			buffer.Grow(int(size-total) + bytes.MinRead)
		default:
			chunks = append(chunks, buffer.Bytes())
			buffer = bytes.Buffer{}
			buffer.Grow(step + bytes.MinRead)
		}
	}
}

func checkSize(head []byte, size int64) *Problem {
	switch {
	case size > maxYAMLBytes && !opensWithBrace(head):
		return problemf(0, "is larger than %d MiB, the limit for YAML; JSON may have %d MiB",
			maxYAMLBytes>>20, maxJSONBytes>>20)
	case size > maxJSONBytes:
		return problemf(0, "is larger than %d MiB, the limit for JSON", maxJSONBytes>>20)
	}
	return nil
}
