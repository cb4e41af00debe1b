package sim

import (
	"fmt"
	"testing"

	"github.com/lspoam/lspoam/internal/dataplane/frame"
	"github.com/lspoam/lspoam/internal/model/drop"
	"github.com/lspoam/lspoam/internal/oam/probe"
	"github.com/lspoam/lspoam/internal/test/wiretest"
	"github.com/lspoam/lspoam/oamtlv"
)

// With a label, the GAL and the ACH, an echo reply of 32 bytes makes a frame of 58.
func TestPaddedEchoReplyIsAcceptedAndAMalformedOneIsNot(t *testing.T) {
	for tail, good := range map[string]bool{
		"0000": true, "0001": false, "0010 0004": false, sourceA + "0000": false,
	} {
		w := newWorld(t, 1)
		a, r := w.start(addrA, paths(lsp(1, true, ""))), w.router(addrB)
		r.onPacket = func(p packet) {
			r.send(addrA+":0", frame.MPLS, wiretest.Hex(fmt.Sprintf("000650ff 0000d101 10000025 0001 0000 02 04 03 01 %x %s", p.Data[20:44], tail)))
		}
		got := a.pingOnce("p1", probe.PingOptions{Encap: oamtlv.GACh})
		if got.Answered != good || (a.dropped(drop.EchoMalformed) == 0) != good {
			t.Errorf("%s: %+v, %v", tail, got, a.Drops.Snapshot())
		}
	}
}

func TestPaddingOfACVPacketIsNotTakenForAMEPID(t *testing.T) {
	w := newWorld(t, 1)
	b := w.start(addrB, paths(lsp(1, false, "")))
	w.router(addrA).labelled(wiretest.Under(gach100+"10000023", control(saysDown, 0, slowTimes)))
	if b.dropped(drop.NoMEP) != 1 {
		t.Error(b.Drops.Snapshot())
	}
}
