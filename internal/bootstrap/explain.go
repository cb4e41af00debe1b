package bootstrap

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"github.com/lspoam/lspoam/bfd"
	"github.com/lspoam/lspoam/internal/dataplane/loop"
	"github.com/lspoam/lspoam/internal/defect"
	"github.com/lspoam/lspoam/internal/model/drop"
	"github.com/lspoam/lspoam/lspping"
	"github.com/lspoam/lspoam/oamtlv"
)

func (f *Fallback) String() string { return f.Reason + "; lost: " + strings.Join(f.Lost, ", ") }

// explain says what took a session Down, and what keeps it from coming Up.
func (a *Agent) explain(s *session, status *loop.Status, health *defect.Status) string {
	far, problem, refused := farEnd, "", ""
	switch {
	case s.ingress != nil:
		far, problem, refused = Egress, s.ingress.problem, s.ingress.refusedChange
	case s.egress != nil:
		far = Ingress
	case status.Mode == bfd.Initiator:
		far = reflectorEnd
	case s.role() == Peer:
		far = Peer
	}
	var faults string
	if c := a.faults.Of(s.path()); status.Mode != bfd.Source || c.Locked {
		faults = explainFaults(c)
	}
	switch {
	case !s.hasBFD():
		return clauses("no continuity check was asked for", faults, explainMeasurements(s))
	case s.disabled:
		return "it is disabled here"
	case s.path().NoOut != nil:
		return explainNoOut(s.path())
	case s.linkDown:
		return a.Router.Obstacle(s.path())
	case status.Misconnected:
		return a.explainMisconnection(s, status)
	case status.State == bfd.Up:
		return clauses(explainRemote(far, status), explainLostSink(s), faults, problem, refused, explainRollover(far, status), explainMeasurements(s), explainCircuits(s.circuitDefects(&status.Status)))
	case faults != "":
		return faults
	}
	cause := explainDown(far, status)
	if earlier := explainEarlier(far, health); cause == "" {
		cause = earlier
	} else if health.Phase == defect.Failed && earlier != "" && status.Peer.State == bfd.AdminDown && far != reflectorEnd {
		cause = earlier + fmt.Sprintf("; the %s has since said AdminDown, as it also does when a session expires", far)
	}
	discards := clauses(explainDiscard(s, far, status.Discard), a.explainLostReply(s))
	obstacle := clauses(cmp.Or(problem, explainSend(s, status)), discards)
	obstacle = cmp.Or(obstacle, explainRequests(s, status))
	return cmp.Or(clauses(cause, obstacle), explainSilence(s, far, status))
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
func explainRemote(far Role, status *loop.Status) string {
	if status.Peer.State == bfd.Up || status.State == bfd.Up && status.Mode != bfd.Source {
		return ""
	}
	switch status.Peer.Diag {
	case bfd.DiagTimeExpired:
		return fmt.Sprintf("the %s stopped hearing this end", far)
	case bfd.DiagMisconnectivity:
		return fmt.Sprintf("the %s reports that it is mis-connected", far)
	case bfd.DiagPathDown:
		return fmt.Sprintf("the %s reports a failed server layer or a lock", far)
	default:
		return ""
	}
}

func explainDown(far Role, status *loop.Status) string {
	peer := status.Peer
	switch {
	case peer.State == bfd.AdminDown && far == reflectorEnd:
		return "the reflector is reached, and is out of service"
	case peer.State == bfd.AdminDown, peer.Diag == bfd.DiagAdminDown:
		return fmt.Sprintf("the %s was taken down administratively", far)
	case status.Diag == bfd.DiagTimeExpired && status.State == bfd.Down:
		return explainTimeout(far, status)
	case status.Diag == bfd.DiagTimeExpired:
		return fmt.Sprintf("the %s is heard again, and has not yet confirmed that it hears this end", far)
	case peerReportsFault(&status.Status):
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
func explainTimeout(far Role, status *loop.Status) string {
	text := fmt.Sprintf("no BFD packet came from the %s", far)
	if status.Discard.Reason != drop.None {
		text = fmt.Sprintf("no packet from the %s was accepted", far)
	}
	if status.DetectTime == 0 {
		return text
	}
	return fmt.Sprintf("%s for %v", text, status.DetectTime)
}

func explainSend(s *session, status *loop.Status) string {
	switch peer := s.path().Peer; {
	case status.SendErr == nil:
		return ""
	case peer != nil:
		return fmt.Sprintf("BFD packets cannot be sent: %v; check that this host has the address %v, and a way to the peer", status.SendErr, peer.Local)
	default:
		return fmt.Sprintf("BFD packets cannot be sent: %v", status.SendErr)
	}
}

// explainRequests allows one request to be still on its way.
func explainRequests(s *session, status *loop.Status) string {
	if s.ingress == nil || s.ingress.unanswered < 2 || status.State == bfd.Init {
		return ""
	}
	text := fmt.Sprintf("nothing answered the last %d requests", s.ingress.unanswered)
	if status.Received == 0 {
		text += "; check the path, the way back, and the egress's accept.from and limits"
	}
	return text
}

func explainLostSink(s *session) string {
	if s.ingress == nil || !s.ingress.sinkLost {
		return ""
	}
	return "nothing answers the periodic ping, so the egress may have no sink to watch the path"
}

func explainSilence(s *session, far Role, status *loop.Status) string {
	switch {
	case status.Received > 0:
		return fmt.Sprintf("the %s is heard, and has not confirmed that it hears this end", far)
	case far == reflectorEnd:
		return fmt.Sprintf("the reflector has not answered; check its discriminator %v, its key and its allowed sources", s.agreed.Remote)
	case s.ingress == nil:
		return fmt.Sprintf("no BFD packet has come from the %s", far)
	case s.ingress.answered > 0:
		return "the egress answers LSP Ping, but no BFD packet has come from it; check the return path"
	case s.ingress.sequence == 0 && s.ingress.unsent == 0:
		return "its first request has yet to be sent; node.request_rate sets the pace"
	default:
		return "waiting for the egress to answer"
	}
}

// explainResult puts a reply that is not a success into words.
func explainResult(s *session, asked oamtlv.Dialect, r *reply) string {
	return fmt.Sprintf("%s (return code %d)", meaningOf(s, asked, r.Result), uint8(r.Result.Code))
}

func meaningOf(s *session, asked oamtlv.Dialect, result lspping.Result) string {
	name, isRefusal := oamtlv.RefusalName(asked, result.Code)
	key := s.path().Monitor.Key
	hasKey, gach := key != nil && key != bfd.IntegrityKey(), s.agreed.Encap == oamtlv.GACh
	functions := s.path().Monitor.Functions
	switch code := result.Code; {
	case code == lspping.NotUnderstood:
		return fmt.Sprintf("the egress does not understand the %v request", asked)
	case code == lspping.NoMapping:
		return fmt.Sprintf("the egress has no binding for %v", s.path().FEC)
	case code == lspping.WrongLabel:
		return fmt.Sprintf("the egress has bound %v to another label", s.path().FEC)
	case code == lspping.NoLabelEntry:
		return "the request reached a router that has no entry for its label"
	case !isRefusal:
		return fmt.Sprintf("the reply says: %v", result)
	case code == oamtlv.UnknownKeyID && hasKey:
		return fmt.Sprintf("the egress has no key with id %d", key.ID())
	case code == oamtlv.UnsupportedAuthType && hasKey:
		return fmt.Sprintf("the egress does not accept %v for the key with id %d", key.Type(), key.ID())
	case code == oamtlv.UnsupportedAuthType:
		return "the egress requires authentication with a key"
	case code == oamtlv.UnsupportedEncap && functions&oamtlv.CV != 0:
		return "the egress cannot run CV on the G-ACh; its path needs an outgoing side and a label that is not null"
	case code == oamtlv.DraftUnsupported && functions != oamtlv.CC:
		return fmt.Sprintf("the egress refused without saying what; it may be unable to run %v, or differ in authentication", functions&^oamtlv.CC)
	case code == oamtlv.UnsupportedEncap && gach:
		return "the egress cannot run the session on the G-ACh; its path may have no outgoing side"
	case code == oamtlv.DraftUnsupported && hasKey:
		return fmt.Sprintf("the egress refused without saying what; most likely it has no key with id %d of type %v", key.ID(), key.Type())
	case code == oamtlv.DraftUnsupported:
		return "the egress refused without saying what; it may require authentication"
	default:
		return "the egress refused: " + name
	}
}
