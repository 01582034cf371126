package ebpf

import (
	"fmt"
	"sync"
)

//go:generate go tool bpf2go -no-global-types -tags linux -output-stem bpf_queues queues c/queues.c -- -Wall -Werror -mcpu=v2 -fdebug-compilation-dir=. -I/usr/include/x86_64-linux-gnu -I/usr/include/aarch64-linux-gnu

// QueuePrograms are the file descriptors of filters for package shaper's qdiscs.
type QueuePrograms struct {
	// RoundRobin selects a packet's queue inside its bucket.
	RoundRobin int
	// BucketApart is [Programs.Bucket] for the classes under a link, which have other numbers.
	BucketApart int
}

var sharedQueues struct {
	sync.Mutex
	programs *queuesPrograms
}

// LoadQueuePrograms gives the same programs to every caller, since they have no state.
// They stay open for as long as the process runs.
func LoadQueuePrograms() (QueuePrograms, error) {
	sharedQueues.Lock()
	defer sharedQueues.Unlock()
	if sharedQueues.programs == nil {
		var loaded queuesPrograms
		if err := loadQueuesObjects(&loaded, nil); err != nil {
			return QueuePrograms{}, fmt.Errorf("loading the eBPF filters of the queues: %w", err)
		}
		sharedQueues.programs = &loaded
	}
	p := sharedQueues.programs
	return QueuePrograms{RoundRobin: p.FairwayQueue.FD(), BucketApart: p.FairwayApart.FD()}, nil
}
