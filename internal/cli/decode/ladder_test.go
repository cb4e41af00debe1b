package decode

import (
	"testing"
	"time"

	"github.com/lspoam/lspoam/bfd"
	"github.com/lspoam/lspoam/mpls"
	"github.com/lspoam/lspoam/mpls/fault"
	"github.com/lspoam/lspoam/mpls/pm"
)

func TestLadderFoldsSteadyTraffic(t *testing.T) {
	s := newScript(t)
	s.steady(101)
	const want = `Session 1: bfd
Began 2027-01-15T08:00:00.000000Z
  FRAME      TIME  02:00:00:00:00:01                              02:00:00:00:00:02
      1     0.000  |- BFD up ---------------------------------------------------->|
                   |  my discriminator 1, your 2                                  |
                   |  tx 50ms, rx 50ms, multiplier 3                              |
                   |  via label 101, G-ACh                                        |
      2     0.001  |<---------------------------------------------------- BFD up -|
                   |                                  my discriminator 2, your 1  |
                   |                              tx 50ms, rx 50ms, multiplier 3  |
                   |                                        via label 102, G-ACh  |
                   * Up: 02:00:00:00:00:01 sends every 50ms and detects a         *
                   * failure in 150ms; 02:00:00:00:00:02 sends every 50ms and     *
                   * detects a failure in 150ms.                                  *
      3     0.050  :             unchanged: 100 > and 100 < in 4.951s             :
Packets: 101 > and 101 <. Last seen up at 02:00:00:00:00:01 and up at 02:00:00:00:00:02.

202 frames: 202 OAM, 0 other.
`
	if got := s.decode(Options{}); got != want {
		t.Errorf("got\n%s", got)
	}
}

func TestTimeoutSaysWherePacketsWereLost(t *testing.T) {
	s := newScript(t)
	s.steady(2)
	s.wait(100 * time.Millisecond)
	s.bfd(hostB, bfd.Down, bfd.DiagTimeExpired)
	s.expect(Ladders, "Down at "+nameB+": it accepted no packet for 150ms", "150ms earlier, so they stopped before the capture point")

	s = newScript(t)
	s.steady(2)
	s.bfd(hostB, bfd.Down, bfd.DiagTimeExpired)
	s.bfd(hostA, bfd.Down, bfd.DiagTimeExpired) // by the timers of B's last Up
	s.expect(Ladders, "Down at "+nameA+": it accepted no packet for 150ms", "lost or refused after the capture point")
}

func TestSilenceIsNotFolded(t *testing.T) {
	s := newScript(t)
	s.steady(2)
	s.wait(time.Second)
	s.steady(1)
	s.expect(Ladders, "no BFD from "+nameA+" for 1.05s")
}

func TestFaultOnThePathExplainsDown(t *testing.T) {
	s := newScript(t)
	s.steady(1)
	s.send(hostA, mpls.ChannelFault, (&fault.Message{Type: fault.AIS, LinkDown: true, Refresh: time.Second}).Append(nil))
	s.bfd(hostB, bfd.Down, bfd.DiagPathDown)
	s.expectSessions(1, "bfd, fault", "Down at "+nameB+": it received AIS, link down.")
}

func TestMisconnectionNamesTheStrayFrame(t *testing.T) {
	s := newScript(t)
	s.steady(1)
	s.send(hostA, mpls.ChannelCC, controlPacket(bfd.Up, bfd.DiagNone, 7, 8))
	s.bfd(hostB, bfd.Down, bfd.DiagMisconnectivity)
	s.expectSessions(2, "a mis-connection. Frame 3 of another session took the path of this one.")
}

func TestEndsThatStartApartBecomeOneSession(t *testing.T) {
	s := newScript(t)
	s.send(hostA, mpls.ChannelCC, controlPacket(bfd.Down, bfd.DiagNone, 1, 0))
	s.send(hostB, mpls.ChannelCC, controlPacket(bfd.Down, bfd.DiagNone, 2, 0))
	s.bfd(hostB, bfd.Init, bfd.DiagNone)
	s.steady(1)
	s.send(hostB, mpls.ChannelCC, controlPacket(bfd.Down, bfd.DiagNone, 9, 0)) // after a restart
	s.send(hostA, mpls.ChannelCC, controlPacket(bfd.Down, bfd.DiagNeighborDown, 1, 9))
	s.expectSessions(1, "|- BFD down -", "-- BFD down", "-- BFD init", "my discriminator 9", "afresh", "Packets: 3 > and 4 <", "and down at "+nameB)
}

func TestEqualDiscriminatorsOfOtherNodesStayApart(t *testing.T) {
	s := newScript(t)
	for _, pair := range [][2]host{{hostA, hostB}, {hostC, hostC + 1}, {hostB, hostA}, {hostC + 1, hostC}} {
		s.route(pair[0], pair[1], bfd.PortSingleHop, controlPacket(bfd.Up, bfd.DiagNone, 1, 1))
	}
	s.expectSessions(2, "up at 192.0.2.1 and up at 192.0.2.2", "up at 192.0.2.3 and up at 192.0.2.4")
}

func TestInitiatorsOfOneReflectorStayApart(t *testing.T) {
	s := newScript(t)
	for _, my := range []bfd.Discriminator{1, 2} {
		request := controlPacket(bfd.Up, bfd.DiagNone, my, 42)
		request[1] |= byte(bfd.Demand)
		s.send(hostA, mpls.ChannelSBFD, request)
		s.send(hostB, mpls.ChannelSBFD, controlPacket(bfd.Up, bfd.DiagNone, 42, my))
	}
	s.expectSessions(2, "S-BFD request, up", "S-BFD answer, up", "Up: "+nameA+" sends every 50ms and detects a failure in 150ms.")
}

func TestMeasurementsAreFoldedAndSummedUp(t *testing.T) {
	s := newScript(t)
	response := pm.Header{Response: true, Code: pm.Success, Session: 5}
	stamp := func(after time.Duration) pm.Timestamp { return pm.Clock{}.Stamp(pm.PTP, s.now.Add(after)) }
	for i := range uint64(3) {
		s.send(hostA, mpls.ChannelDirectLoss, (&pm.Loss{Header: pm.Header{Session: 5}, Extended: true}).Append(nil))
		s.send(hostB, mpls.ChannelDirectLoss, (&pm.Loss{Header: response, Extended: true, Counters: [4]uint64{i, 0, 100 * i, 98 * i}}).Append(nil))
		s.send(hostB, mpls.ChannelDelay, (&pm.Delay{
			Header: response, Querier: pm.PTP, Responder: pm.PTP,
			Timestamps: [4]pm.Timestamp{2: stamp(0), 3: stamp(time.Duration(i+1) * time.Millisecond)},
		}).Append(nil))
	}
	s.expectSessions(1, "direct-loss query 5: respond in band", "unchanged: 2 > and 4 <", "4 of 200 packets", "Delay toward "+nameB+": 1ms to 3ms")
	s.expect(JSON, `"counters":["2","0","200","196"]`, `"querier_format":"PTP"`)
}

func TestDamagedPacketChangesNoState(t *testing.T) {
	s := newScript(t)
	s.steady(1)
	s.send(hostA, mpls.ChannelCC, controlPacket(bfd.Down, bfd.DiagNone, 0, 2))
	s.expectSessions(1, "damaged bfd packet", "My Discriminator is zero", "Last seen up at "+nameA, "3 OAM, 0 other; 1 damaged")
}
