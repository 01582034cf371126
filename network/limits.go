package network

import "time"

// Limits of every file. They bound the time and memory that reading one takes,
// and docs/network-file.md states them.
const (
	maxJSONBytes = 512 << 20
	// YAML is read into a tree that is many times the size of its text.
	maxYAMLBytes = 8 << 20
	// maxYAMLValues counts keys and values with every alias expanded.
	maxYAMLValues = 2_000_000
	// maxEntryValues counts the keys and values of one link or flow in JSON.
	maxEntryValues = 65_536
	maxDepth       = 16
	maxTextBytes   = 4096

	maxFlows        = 2_000_000
	maxLinks        = 4_000_000
	maxNodes        = 65_536
	maxPathLinks    = 4096
	maxMatchList    = 1024
	maxMatchEntries = 1_000_000 // in all flows together
	maxURLs         = 64
)

// Limits of a file that agents run.
const (
	maxLiveFlows = 16_384
	maxLiveLinks = 16_384
	maxLiveNodes = 4096
)

// Ranges of numbers. Within them w^α and x^(1-α) are far from the ends of a
// float64.
const (
	minRate, maxRate     = Bit, 1000 * Tbit
	minFactor, maxFactor = 1e-9, 1e9 // weight, a and c
	minAlpha, maxAlpha   = 0.1, 16
)

// The range of a flow's queue time. A shorter queue would not outlast a timer's
// tick, and senders give up on packets that wait longer.
const minQueueTime, maxQueueTime = time.Millisecond, 10 * time.Second
