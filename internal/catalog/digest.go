package catalog

import (
	"encoding/json"
	"fmt"
	"hash/crc32"

	"github.com/fairway-net/fairway/network"
)

// digest must stay the same across releases for a file that uses nothing new, or a
// rolling upgrade would look like nodes with different files. So a field added to
// the file's types needs the tag `json:",omitzero"`.
func digest(file *network.File) uint32 {
	content := *file
	// Paths of secrets depend on where the file is, and observers see the digest.
	content.NATS = network.NATS{URLs: file.NATS.URLs, Server: file.NATS.Server}
	hash := crc32.NewIEEE()
	_ = json.NewEncoder(hash).Encode(content) // A valid file has nothing that JSON refuses.
	return hash.Sum32()
}

// DigestHex is the digest as observers see it.
func (c *Catalog) DigestHex() string { return fmt.Sprintf("%08x", c.Digest) }
