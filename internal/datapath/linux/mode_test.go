package linux

import (
	"strings"
	"testing"

	"github.com/fairway-net/fairway/internal/hostnet"
)

func TestDetourWarningsNameTheDeviceAndTheRemedy(t *testing.T) {
	if warnings := detourWarnings(hostnet.SocketFeatures{}, ""); len(warnings) > 0 {
		t.Errorf("an ordinary device is warned of: %q", warnings)
	}
	for reason, remedy := range map[string]string{"": "set `root_qdisc: replace`", "it is down": "not apply to this interface because it is down"} {
		warnings := detourWarnings(hostnet.SocketFeatures{TLS: "e1", Timestamps: "e2", Steering: "e3"}, reason)
		for i, begin := range []string{"e1 has TLS", "e2 has hardware transmit timestamps", "e3 has XPS"} {
			if len(warnings) != 3 || !strings.HasPrefix(warnings[i], begin) || !strings.HasSuffix(warnings[i], remedy) {
				t.Fatalf("the warnings are %q, want %q and %q", warnings, begin, remedy)
			}
		}
	}
}
