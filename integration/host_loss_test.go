package integration

import (
	"strings"
	"testing"

	"github.com/cilium/ebpf"
	"github.com/cilium/ebpf/asm"
	"github.com/cilium/ebpf/link"
)

// attachFirst puts a tcx program at the head of eth0's chain. It returns 0, which passes each
// frame and ends the chain.
func (h *host) attachFirst(direction ebpf.AttachType) (attached link.Link) {
	h.t.Helper()
	program, err := ebpf.NewProgram(&ebpf.ProgramSpec{Type: ebpf.SchedCLS, Instructions: asm.Instructions{asm.Mov.Imm(asm.R0, 0), asm.Return()}})
	need(h.t, "eBPF", err)
	defer func() { _ = program.Close() }()
	need(h.t, "tcx", h.do(func() (err error) {
		attached, err = link.AttachTCX(link.TCXOptions{Interface: h.eth0.Attrs().Index, Program: program, Attach: direction, Anchor: link.Head()})
		return err
	}))
	h.t.Cleanup(func() { _ = attached.Close() })
	return attached
}

func TestDirectLossBesideAProgramThatEndsTheChainIsTrueOrAnError(t *testing.T) {
	t.Parallel()
	r := newRelay(t, 0)
	r.follow(func(_ bool, frame []byte) bool { return !isUser(frame) })
	for _, h := range []*host{r.a, r.b} {
		h.attachFirst(ebpf.AttachTCXEgress)
		h.attachFirst(ebpf.AttachTCXIngress)
	}
	startDaemon(t, r.b, r.transportEnd(t, false, "", "1:"))
	a := startDaemon(t, r.a, r.transportEnd(t, true, "", "1: monitor: {loss: {mode: direct}}"))
	a.await(1, isUp)
	awaitLoss(t, a, true, [2]uint64{})
	r.a.forwarder().send(40, r.b.mac(), underLSP1)
	awaitLoss(t, a, true, [2]uint64{40, 40})

	// A program that comes later can still take the head of the chain.
	for _, c := range []struct {
		on        *host
		direction ebpf.AttachType
		want      string
	}{
		{r.a, ebpf.AttachTCXEgress, "does not count the outgoing traffic"},
		{r.a, ebpf.AttachTCXIngress, "does not count the incoming traffic"},
		{r.b, ebpf.AttachTCXEgress, "the far end says"},
		{r.b, ebpf.AttachTCXIngress, "the far end says"},
	} {
		other := c.on.attachFirst(c.direction)
		a.run("loss", "p1", "--direct", "-c", "4", "--interval", "50ms", "--timeout", "20s").expect(t, 1, c.want)
		must(t, other.Close())
		intervals := a.sessions()[0].Loss.Intervals
		after := a.await(1, func(s session) bool { return s.Loss.Intervals > intervals })[0].Loss
		if after.Outbound.Sent != 40 || after.Outbound.Lost != 40 || after.Inbound.Sent != 0 {
			t.Errorf("after %q, the monitor has %+v", c.want, after)
		}
	}
}

func TestInferredLossShowsWhatAnEgressRuleDrops(t *testing.T) {
	t.Parallel()
	r := newRelay(t, 0)
	// After the label and the GAL come channel 0x000b, and the code "no response" of a test message.
	r.a.loadRules(`table netdev test {
		chain out {
			type filter hook egress device eth0 priority 0
			meta protocol 0x8847 @nh,80,16 0x000b @nh,104,8 2 numgen inc mod 2 == 0 drop
		}
	}`)
	startDaemon(t, r.b, r.transportEnd(t, false, "", "1:"))
	a := startDaemon(t, r.a, r.transportEnd(t, true, "", "1: monitor: {loss: {test_interval: 10ms, threshold: 1}}"))
	a.await(1, func(s session) bool {
		out := s.Loss.Outbound
		return out.Sent > 50 && out.Lost > out.Sent/3 && out.Lost <= out.Sent/2+1
	})
	a.run("show", "p1").expect(t, 0, "not sent", "which count as lost")
	eventually(t, func() error {
		return errIf(!strings.Contains(a.printed(), `"event": "threshold-crossed"`), "no threshold was crossed")
	})
}
