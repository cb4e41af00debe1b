package status_test

import (
	"io"
	"math/rand/v2"
	"strings"
	"testing"
	"time"

	"github.com/lspoam/lspoam/bfd"
	"github.com/lspoam/lspoam/internal/config"
	"github.com/lspoam/lspoam/internal/dataplane/loop"
	"github.com/lspoam/lspoam/internal/defect"
	"github.com/lspoam/lspoam/internal/model/drop"
	"github.com/lspoam/lspoam/internal/oam/fault"
	"github.com/lspoam/lspoam/internal/oam/meter"
	"github.com/lspoam/lspoam/internal/oam/status"
	"github.com/lspoam/lspoam/internal/session"
	"github.com/lspoam/lspoam/internal/test/testnode"
	"github.com/lspoam/lspoam/mpls"
	"github.com/lspoam/lspoam/oamtlv"
)

// newView shows an ingress that has yet to send its first request.
func newView(c *config.Config) (*status.View, *session.Ingress) {
	env := session.Env{Node: c}
	in := session.NewIngress(env, c.Node.FlowAlong(c.Paths[0], oamtlv.UDP, nil, rand.New(rand.NewPCG(1, 2))), 1)
	return &status.View{Session: in.Session(), Env: env, Status: bfd.Status{State: bfd.Down, Peer: bfd.Peer{State: bfd.Down}}}, in
}

func TestReasonNamesTheCause(t *testing.T) {
	var v *status.View
	var in *session.Ingress
	up := func() { v.Status.State, v.Status.Peer.State = bfd.Up, bfd.Up }
	timeOut := func() { v.Status.Diag, v.Status.DetectTime = bfd.DiagTimeExpired, time.Second }
	c := testnode.NewNet(t).Config(testnode.A, testnode.Monitored)
	for want, arrange := range map[string]func(){
		"":                                           up,
		"its first request has yet to be sent":       func() {},
		"waiting for the egress to answer":           func() { in.Requests.Sequence, in.Requests.Unanswered = 1, 1 },
		"nothing answered the last 2 requests":       func() { in.Requests.Unanswered = 2 },
		"the egress answers LSP Ping, but no BFD":    func() { in.Requests.Replied = 1 },
		"the egress is heard, and has not confirmed": func() { v.Status.Received = 1 },
		"it is disabled here":                        func() { v.Admin, v.Faults.Locked = session.Disabled, true },
		"eth0 is down":                               func() { timeOut(); v.Link, v.LinkProblem = session.LinkDown, "eth0 is down" },
		"no BFD packet came from the egress for 1s":  timeOut,
		"no packet from the egress was accepted":     func() { timeOut(); v.Discard.Reason = drop.TTL },
		"the egress is heard again":                  func() { timeOut(); v.Status.State = bfd.Init },
		"the egress was taken down administratively": func() { v.Status.Peer.Diag = bfd.DiagAdminDown },
		"the egress stopped hearing this end":        func() { v.Status.Diag, v.Status.Peer.Diag = bfd.DiagNeighborDown, bfd.DiagTimeExpired },
		"this end stopped hearing the egress":        func() { v.Verdict.Phase, v.Verdict.Lasting = defect.Failed, defect.LossOfContinuity },
		"the egress reported that the path had":      func() { v.Verdict.Lasting = defect.RemoteDefect },
		"BFD packets cannot be sent: EOF":            func() { v.SendErr = io.EOF },
		"the egress's echo replies are discarded: they are malformed": func() {
			in.Requests.Unanswered, v.LostReply = 1, &loop.LostReply{Discard: drop.Discard{Reason: drop.EchoMalformed}}
		},
		"mis-connected: the defect has not yet cleared":  func() { v.Status.Misconnected = true },
		"mis-connected: BFD packets come from another":   func() { v.Status.Misconnected, v.Cause = true, drop.ChangedSource },
		"mis-connected: BFD packets come for a":          func() { v.Status.Misconnected, v.Cause = true, drop.NoSession },
		"it is locked here":                              func() { timeOut(); v.Faults = fault.Conditions{Locked: true, AIS: true} },
		"its server s is locked":                         func() { v.Faults = fault.Conditions{LKR: true, Server: "s"} },
		"its server s has a fault":                       func() { v.Faults = fault.Conditions{AIS: true, Server: "s"} },
		"a node on the path reports a lock":              func() { v.Faults.LKR = true },
		"a node on the path reports that a server layer": func() { v.Faults = fault.Conditions{AIS: true, LDI: true} },
		"a node on the path reports a fault":             func() { up(); v.Faults.AIS = true },
		"the delay measurement has stopped: why": func() {
			up()
			v.Delay = &meter.Report{Plan: meter.Plan{Channel: mpls.ChannelDelay}, Ended: true, Problem: "why"}
		},
		"the latest loss is 0 packets outbound": func() { up(); v.Loss = &meter.Report{Exceeded: true} },
		"on the branch x > y: its first":        func() { in.Branch = &session.Branch{Routers: []string{"x", "y"}} },
	} {
		v, in = newView(c)
		arrange()
		if got := v.Info().Reason; !strings.HasPrefix(got, want) || want == "" && got != "" {
			t.Errorf("%q, want %q", got, want)
		}
	}
}

func TestReasonSaysWhyBFDPacketsAreDiscarded(t *testing.T) {
	v, _ := newView(testnode.NewNet(t).Config(testnode.A, testnode.Monitored))
	for reason, want := range map[drop.Reason]string{
		drop.TTL:                                "their IP TTL is not 255",
		drop.ForeignLabel:                       "they come under the label 34, which does not end here",
		drop.UnknownChannel:                     "they come on the channel type 0x0022",
		drop.WrongLabel:                         "they do not come under the label 101",
		drop.WrongEncap:                         "they are not in the udp encapsulation",
		drop.Discarded(bfd.DiscardAuthMissing):  "they are not authenticated",
		drop.Discarded(bfd.DiscardAuthKeyID):    "they do not use",
		drop.Discarded(bfd.DiscardAuthSecret):   "the two ends have different secrets",
		drop.Discarded(bfd.DiscardAuthSequence): "their authentication sequence numbers jumped",
		drop.SendFailed:                         "they are counted as " + drop.SendFailed.String(),
	} {
		v.Discard = drop.Discard{Reason: reason, Value: 34}
		if got := v.Info().Reason; !strings.HasPrefix(got, "the egress's BFD packets are discarded: "+want) {
			t.Errorf("%v: %q, want %q", reason, got, want)
		}
	}
}
