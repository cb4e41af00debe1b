package accept

import (
	"net/netip"

	"github.com/lspoam/lspoam/internal/model/path"
)

// A Reflector is the reflector section of the config.
type Reflector struct {
	From []netip.Prefix
	// Rate and SourceRate are in requests a second: from all addresses, and from each.
	Rate, SourceRate int
	// Targets holds the discriminators that belong to no path.
	Targets []path.Target
}
