package status

import (
	"fmt"

	"github.com/lspoam/lspoam/bfd"
	"github.com/lspoam/lspoam/internal/defect"
	"github.com/lspoam/lspoam/internal/model/drop"
	"github.com/lspoam/lspoam/internal/model/path"
	"github.com/lspoam/lspoam/internal/oam/fault"
	"github.com/lspoam/lspoam/internal/oam/meter"
	"github.com/lspoam/lspoam/mpls"
)

// explainMisconnection names the criterion of RFC 6428 section 3.7.2.
func (v *View) explainMisconnection() string {
	var what string
	switch v.Cause {
	case drop.None: // CV was switched off while the defect stood
		what = "the defect has not yet cleared"
	case drop.WrongMEP:
		_, expected := v.MEPs(v.Node)
		what = fmt.Sprintf("packets come from %v, and should come from %v", v.ReceivedMEP, expected)
		if expected == nil {
			what = fmt.Sprintf("packets come from %v, and the first ones came from another MEP", v.ReceivedMEP)
		}
	case drop.WrongEncap:
		what = fmt.Sprintf("BFD packets come that are not in the %v encapsulation", v.Terms.Encap)
	case drop.NoSession:
		what = "BFD packets come for a discriminator that this node does not have"
	case drop.WrongLabel:
		what = "a session's BFD packets come under another path's label"
	case drop.ChangedSource:
		what = "BFD packets come from another address"
	default:
		what = "BFD packets come that fail authentication with " + path.DescribeKey(v.Key)
	}
	return "mis-connected: " + what
}

func (v *View) explainThrottle() string {
	if !v.Status.Throttled {
		return ""
	}
	return "this node is at its capacity, so the session runs at 1s until there is room, and detects a failure late; see lspoam stats"
}

func (v *View) explainFlapping() string {
	if !v.Verdict.IsFlapping() {
		return ""
	}
	return fmt.Sprintf("it is flapping: it has failed and come back %d times, and must not do so for %v", v.Verdict.Flaps.Total, v.Node.Flapping.Window)
}

func (v *View) explainPeriod(far Role) string {
	slow, agreed := v.Slowdown(), v.Terms.Timers
	switch {
	case slow == nil || !v.Verdict.Defects.Has(defect.PeriodMisconfiguration):
		return ""
	case v.Terms.Mode != bfd.Source && slow.Peer.DesiredMinTx > agreed.RequiredMinRx:
		return fmt.Sprintf("the %s sends every %v, but agreed to %v in LSP Ping; a failure now takes %v to detect", far, slow.Peer.DesiredMinTx, agreed.RequiredMinRx, v.Status.DetectTime)
	case slow.Peer.RequiredMinRx == 0:
		return fmt.Sprintf("the %s asks for no packets, but agreed to one every %v in LSP Ping", far, agreed.DesiredMinTx)
	default:
		return fmt.Sprintf("the %s asks for a packet every %v, but agreed to %v in LSP Ping", far, slow.Peer.RequiredMinRx, agreed.DesiredMinTx)
	}
}

func (v *View) explainMEP(far Role) string {
	got, expected := v.MisconfiguredMEP(v.Node)
	if got == nil {
		return ""
	}
	return fmt.Sprintf("the %s gave the MEP-ID %v in LSP Ping, and should be %v; check its MEP-ID, and remote_mep_id here", far, got, expected)
}

// explainFaults names the layer at fault.
func explainFaults(c fault.Conditions) string {
	reporter := "a node on the path"
	if c.From != (mpls.IFID{}) {
		reporter = "the interface " + c.From.String()
	}
	switch {
	case c.Locked:
		return "it is locked here"
	case c.Server != "" && c.LKR:
		return fmt.Sprintf("its server %s is locked", c.Server)
	case c.Server != "":
		return fmt.Sprintf("its server %s has a fault", c.Server)
	case c.LKR:
		return reporter + " reports a lock (LKR)"
	case c.LDI:
		return reporter + " reports that a server layer has failed (AIS with LDI)"
	case c.AIS:
		return reporter + " reports a fault in a server layer (AIS)"
	default:
		return ""
	}
}

// ExplainResult puts a measurement's latest result beside its threshold.
func ExplainResult(r *meter.Report) string {
	if r.Channel == mpls.ChannelDelay {
		return fmt.Sprintf("the two-way delay is %v; the threshold is %v", r.Delay.TwoWay.Last, r.DelayThreshold)
	}
	unit := "packets"
	if r.Octets {
		unit = "octets"
	}
	return fmt.Sprintf("the latest loss is %d %s outbound and %d inbound; the threshold is %d", r.Loss.Outbound.LastLost, unit, r.Loss.Inbound.LastLost, r.LossThreshold)
}

// ExplainMeasurements tells of a threshold that is crossed, or a measurement that has stopped.
func (v *View) ExplainMeasurements() string {
	for _, run := range [...]*meter.Report{v.Loss, v.Delay} {
		switch {
		case run == nil:
		case run.Ended:
			return fmt.Sprintf("the %v measurement has stopped: %s", run.Channel, run.Problem)
		case run.Exceeded:
			return ExplainResult(run)
		}
	}
	return ""
}

func explainCircuits(d defect.Set) string {
	var own, far string
	if d&defect.CircuitFault != 0 {
		own = "the attachment circuit has a fault"
	}
	switch {
	case d&defect.RemoteCircuitRxFault != 0:
		far = "the far end receives nothing from its attachment circuit"
	case d&defect.RemoteCircuitTxFault != 0:
		far = "the far end cannot send on its attachment circuit"
	}
	return clauses(own, far)
}
