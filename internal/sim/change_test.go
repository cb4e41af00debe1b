package sim

import (
	"slices"
	"testing"
	"time"

	"github.com/lspoam/lspoam/bfd"
	"github.com/lspoam/lspoam/internal/drop"
	"github.com/lspoam/lspoam/internal/wiretest"
)

func TestLaterRequestChangesTimersByPollAndClassAtOnce(t *testing.T) {
	w, b, r := egressAndRouter(t, setup{paths: []string{egressTP}})
	r.ask(tpStack + rfc7759("29800000", "0066 000c 00002710 00002710 00000000"))
	local := r.bringUp(b)
	const upWithFinal = "20d0"
	for _, says := range []string{upWithFinal, saysUp} {
		r.labelled(wiretest.Under(label100, r.udp(3784, control(says, local, slowTimes))))
	}

	r.ask(tpStack + rfc7759("29800000", "0066 000c 0000c350 0000c350 00000000 0068 0004 40000000"))
	r.received = nil
	w.run(20 * ms)
	got := r.at(0)[0].Data
	if s := b.session(); !matches(got[:4], "000655ff") || !matches(got[4+28:], "20e0 0318 xxxxxxxx 80000001 0000c350 0000c350 00000000") || s.State != bfd.Up || s.TxInterval != 10*ms {
		t.Errorf("%x\n%+v", got, s)
	}
}

func TestNewSessionSilencesTheRetiredOneOfTheSameDiscriminator(t *testing.T) {
	w, b, r := egressAndRouter(t, setup{})
	r.ask(ldpStack + disc5884)
	r.labelled(wiretest.Under(label100, r.udp(3784, control(saysAdminDown, r.bringUp(b), slowTimes))))
	r.ask(ldpStack + disc5884)
	w.run(5 * time.Second)
	if len(r.at(4784)) < 5 || slices.ContainsFunc(r.at(4784), func(p packet) bool { return !matches(p.Data[:2], saysDown) }) {
		t.Errorf("%+v", r.at(4784))
	}
}

func TestLabelIsOursUntilItsLastPathIsRemoved(t *testing.T) {
	_, b, r := egressAndRouter(t, setup{paths: []string{egressPath, "{name: q, fec: 'ldp:10.0.0.0/8', in: {label: 100}}"}})
	_ = b.Agent.RemovePath("p")
	if got := r.ask(ldpStack); !matches(got, replyWith(2, 4, 1, "")) {
		t.Errorf("with one path left: %x", got)
	}
	_ = b.Agent.RemovePath("q")
	if got := r.ask(ldpStack); got != nil || b.dropped(drop.ForeignLabel) != 1 {
		t.Errorf("with none: %x", got)
	}
}
