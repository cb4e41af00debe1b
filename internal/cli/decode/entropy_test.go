package decode

import (
	"net/netip"
	"testing"

	"github.com/lspoam/lspoam/lspping"
	"github.com/lspoam/lspoam/mpls"
)

func TestEntropyLabelsInATraceAreExplained(t *testing.T) {
	s, address := newScript(t), netip.MustParseAddr("127.0.0.1")
	sections := lspping.MultipathSections{
		Addresses: lspping.MaskOf([]netip.Addr{address}), Labels: lspping.LabelMaskOf([]mpls.Label{257}), Associated: []mpls.Label{9000},
	}
	s.request(lspping.FECStack{someFEC[0], lspping.Nil{Label: 7}, lspping.EntropyLabel{Label: 257}})
	s.reply(lspping.LabelSwitched, lspping.Downstream{
		Interface: lspping.AnyRouter(false), Flags: lspping.PushesEntropy | lspping.BalancesOnLabel, Multipath: sections.Multipath(),
	})
	s.expect(Fields, "entropy:257", "pushes-entropy-label", "balances-on-label", "base address 127.0.0.0", "base label 256", "associated labels (9000)")
}
