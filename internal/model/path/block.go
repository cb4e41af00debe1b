package path

import (
	"errors"
	"fmt"

	"github.com/lspoam/lspoam/mpls"
)

// Blockable says why the kernel cannot drop the user traffic that leaves on the path, if so.
// It is nil for each path that is Countable.
func (p *Path) Blockable() error {
	switch {
	case p.Out == nil:
		return errors.New("it needs an outgoing side")
	case p.IsL2TP(), p.Out.NextHop.Port() != 0:
		return errors.New("it needs an interface link")
	case !p.Section && (len(p.Out.Labels) == 0 || len(p.Out.Labels) > MaxCountedLabels || p.Out.Labels[len(p.Out.Labels)-1] < mpls.MinLabel):
		return fmt.Errorf("it needs 1 to %d outgoing labels, of which the last is not null", MaxCountedLabels)
	default:
		return nil
	}
}
