package status

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"github.com/lspoam/lspoam/bfd"
	"github.com/lspoam/lspoam/internal/defect"
	"github.com/lspoam/lspoam/internal/model/drop"
	"github.com/lspoam/lspoam/internal/model/path"
	"github.com/lspoam/lspoam/internal/session"
)

// explain says what took a session Down and what keeps it from coming Up, or what is wrong although it is Up.
func (v *View) explain() string {
	var faults string
	if v.Status.Mode != bfd.Source || v.Faults.Locked {
		faults = explainFaults(v.Faults)
	}
	switch {
	case !v.HasBFD():
		return clauses("no continuity check was asked for", faults, v.explainMEP(v.farEnd()), v.ExplainMeasurements())
	case v.Admin == session.Disabled:
		return "it is disabled here"
	case v.Path().NoOut != nil:
		return v.Path().WhyNoOut()
	case v.Link == session.LinkDown:
		return v.LinkProblem
	case v.Verdict.Defects.Has(defect.ForwardingMismatch):
		return cmp.Or(v.ForwardingProblem, "the kernel did not forward its traffic, and has not yet been read again")
	case v.Status.Misconnected:
		return clauses(v.explainMisconnection(), v.explainMEP(v.farEnd()))
	case v.Status.State == bfd.Up:
		far := v.farEnd()
		return clauses(explainRemote(far, &v.Status), faults, v.explainThrottle(), v.explainPeriod(far), v.explainMEP(far), v.explainPeriodicPing(), explainKeyChange(far, &v.Status), v.explainLabelChange(far),
			v.ExplainMeasurements(), explainCircuits(v.CircuitDefects(&v.Status)))
	default:
		return clauses(cmp.Or(faults, v.explainNotUp(v.farEnd())), v.explainMEP(v.farEnd()))
	}
}

func (v *View) explainNotUp(far Role) string {
	cause, earlier := v.explainDown(far), explainEarlier(far, &v.Verdict)
	if cause == "" {
		cause = earlier
	} else if v.Verdict.Phase == defect.Failed && earlier != "" && v.Status.Peer.State == bfd.AdminDown && far != reflectorEnd {
		cause = earlier + fmt.Sprintf("; the %s has since said AdminDown, as it also does when a session expires", far)
	}
	unsent := v.explainSend()
	if in, ok := v.Role.(*session.Ingress); ok {
		unsent = cmp.Or(in.Problem, unsent)
	}
	obstacle := cmp.Or(clauses(unsent, v.explainDiscard(far), v.explainLostReply()), v.explainRequests())
	return clauses(cmp.Or(clauses(cause, obstacle), v.explainSilence(far)), v.explainUnlabelled())
}

func (v *View) explainUnlabelled() string {
	if p := v.Path(); p.Source != path.KernelSource || !v.IsOwn() || len(p.Out.Labels) > 0 {
		return ""
	}
	return "the kernel's route has no label, which works only if its next hop is the egress"
}

// explainPeriodicPing tells what LSP Ping has found wrong with an ingress that is Up.
func (v *View) explainPeriodicPing() string {
	in, ok := v.Role.(*session.Ingress)
	if !ok {
		return ""
	}
	var lostSink string
	if in.HasLostSink() {
		lostSink = "nothing answers the periodic ping, so the egress may have no sink to watch the path"
	}
	_, refusal := in.Change()
	return clauses(lostSink, in.Problem, refusal)
}

// farEnd returns what to call the session's peer.
func (v *View) farEnd() Role {
	switch _, asks := v.Role.(*session.Ingress); {
	case asks:
		return Egress
	case !v.IsOwn():
		return Ingress
	case v.Status.Mode == bfd.Initiator:
		return reflectorEnd
	case v.Path().Peer != nil:
		return Peer
	default:
		return farEnd
	}
}

// What a session without a bootstrap calls its peer, which has no role of its own.
const (
	farEnd       Role = "far end"
	reflectorEnd Role = "reflector"
)

func clauses(all ...string) string {
	return strings.Join(slices.DeleteFunc(all, func(s string) bool { return s == "" }), "; ")
}

// explainRemote puts a remote defect indication into words (RFC 6428 section 3.2).
func explainRemote(far Role, status *bfd.Status) string {
	if status.Peer.State == bfd.Up || status.State == bfd.Up && status.Mode != bfd.Source {
		return ""
	}
	switch status.Peer.Diag {
	case bfd.DiagTimeExpired:
		return fmt.Sprintf("the %s stopped hearing this end", far)
	case bfd.DiagMisconnectivity:
		return fmt.Sprintf("the %s reports that it is mis-connected", far)
	case bfd.DiagPathDown:
		return fmt.Sprintf("the %s reports a failed server layer or a lock, or a fault in its own forwarding", far)
	default:
		return ""
	}
}

func (v *View) explainDown(far Role) string {
	status, peer := &v.Status, v.Status.Peer
	switch {
	case peer.State == bfd.AdminDown && far == reflectorEnd:
		return "the reflector is reached, and is out of service"
	case peer.State == bfd.AdminDown, peer.Diag == bfd.DiagAdminDown:
		return fmt.Sprintf("the %s was taken down administratively", far)
	case status.Diag == bfd.DiagTimeExpired && status.State == bfd.Down:
		return v.explainTimeout(far)
	case status.Diag == bfd.DiagTimeExpired:
		return fmt.Sprintf("the %s is heard again, and has not yet confirmed that it hears this end", far)
	case new(session.BFDFacts(status)).PeerReportsFault():
		return cmp.Or(explainRemote(far, status), fmt.Sprintf("the %s took the session down (diagnostic: %v)", far, peer.Diag))
	default:
		return ""
	}
}

// explainEarlier tells of a cause that BFD no longer shows, as after a restart.
func explainEarlier(far Role, health *defect.Status) string {
	switch {
	case health.Lasting.Has(defect.LossOfContinuity) && health.Phase == defect.Failed:
		return fmt.Sprintf("this end stopped hearing the %s", far)
	case health.Lasting.Has(defect.RemoteDefect):
		return fmt.Sprintf("the %s reported that the path had failed", far)
	case health.Phase == defect.PeerStopped:
		return fmt.Sprintf("the %s was taken down administratively", far)
	default:
		return ""
	}
}

// explainTimeout has no time to give after a restart, until the far end is heard.
func (v *View) explainTimeout(far Role) string {
	text := fmt.Sprintf("no BFD packet came from the %s", far)
	if v.Discard.Reason != drop.None {
		text = fmt.Sprintf("no packet from the %s was accepted", far)
	}
	if v.Status.DetectTime == 0 {
		return text
	}
	return fmt.Sprintf("%s for %v", text, v.Status.DetectTime)
}

func (v *View) explainSend() string {
	switch peer := v.Path().Peer; {
	case v.SendErr == nil:
		return ""
	case peer != nil:
		return fmt.Sprintf("BFD packets cannot be sent: %v; check that this host has the address %v, and a way to the peer", v.SendErr, peer.Local)
	default:
		return fmt.Sprintf("BFD packets cannot be sent: %v", v.SendErr)
	}
}

// explainRequests allows one request to be still on its way.
func (v *View) explainRequests() string {
	in, ok := v.Role.(*session.Ingress)
	if !ok || in.Requests.Unanswered < 2 || v.Status.State == bfd.Init {
		return ""
	}
	text := fmt.Sprintf("nothing answered the last %d requests", in.Requests.Unanswered)
	if v.Status.Received == 0 {
		text += "; check the path, the way back, and the egress's accept.from and limits"
	}
	return text
}

func (v *View) explainSilence(far Role) string {
	switch in, asks := v.Role.(*session.Ingress); {
	case v.Status.Received > 0:
		return fmt.Sprintf("the %s is heard, and has not confirmed that it hears this end", far)
	case far == reflectorEnd:
		return fmt.Sprintf("the reflector has not answered; check its discriminator %v, its key and its allowed sources", v.Terms.Remote)
	case v.Path().Peer != nil && v.Path().Peer.Passive:
		return "no BFD packet has come from the peer; this end is passive, so the peer must send first"
	case !asks:
		return fmt.Sprintf("no BFD packet has come from the %s", far)
	case in.Requests.Replied > 0:
		return "the egress answers LSP Ping, but no BFD packet has come from it; check the return path"
	case in.Requests.Sequence == 0 && in.Requests.Unsent == 0:
		return "its first request has yet to be sent; node.request_rate sets the pace"
	default:
		return "waiting for the egress to answer"
	}
}

func (v *View) explainLabelChange(far Role) string {
	if len(v.FormerLabels) == 0 {
		return ""
	}
	last := v.FormerLabels[len(v.FormerLabels)-1]
	return fmt.Sprintf("the old label %v still counts until the %s uses %v, for at most a minute", last.Label, far, v.Path().In.Label)
}

func explainKeyChange(far Role, status *bfd.Status) string {
	if status.NextKey == nil {
		return ""
	}
	return fmt.Sprintf("it keeps the old key until the %s uses the new %v", far, status.NextKey)
}
