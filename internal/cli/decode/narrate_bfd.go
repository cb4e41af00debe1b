package decode

import (
	"fmt"
	"strings"
	"time"

	"github.com/lspoam/lspoam/bfd"
)

func (s endpoint) narrateControl(c control, now time.Time) (notes []string) {
	own, p := s.end(), c.Packet
	if c.Seamless && !c.isReflection() {
		own.initiator = true
	}
	if quiet := now.Sub(own.controlAt); s.isUp() && s.opposite().detectionTime() > 0 && quiet > s.opposite().detectionTime() {
		notes = append(notes, fmt.Sprintf("The capture has no BFD from %s for %v before this.", s.name(), rounded(quiet)))
	}
	if s.goesDown(p) {
		notes = append(notes, s.whyDown(p, now))
		// Show the exchange that brings the session back, even if it is the same as before.
		s.agreed, s.timers = "", ""
		for i := range s.ends {
			delete(s.ends[i].latest, topicRequest)
			delete(s.ends[i].latest, topicReply)
		}
	}
	changed := p != own.control
	own.control, own.controlAt = p, now
	s.restartTimeout()
	s.opposite().restartTimeout()
	if changed && s.isUp() && (p.Flags|s.opposite().end().control.Flags)&bfd.Poll == 0 {
		notes = append(notes, ifChanged(&s.timers, s.describeTimers()))
	}
	return notes
}

// A timeout is an end's detection timer, as far as the capture shows it.
type timeout struct {
	length time.Duration
	since  time.Time // when the packet that started it was captured
}

// restartTimeout restarts the end's detection timer. It ignores a Down packet toward an end that is
// Up: had that packet arrived, the end would not report a timeout.
func (s endpoint) restartTimeout() {
	if own, far := s.end(), s.opposite().end(); own.control.State != bfd.Up || far.control.State > bfd.Down {
		own.timeout = timeout{s.detectionTime(), far.controlAt}
	}
}

func (s *session) isUp() bool {
	return s.ends[left].control.State == bfd.Up && s.ends[right].control.State == bfd.Up
}

// goesDown reports whether p shows that the end has gone Down. That includes an end that is first
// seen Down with a diagnostic, or that changes its diagnostic.
func (s endpoint) goesDown(p bfd.Packet) bool {
	before := s.end().control
	if p.State > bfd.Down {
		return false
	}
	return before.State > bfd.Down || p.Diag != bfd.DiagNone && (p.Diag != before.Diag || p.State != before.State)
}

// interval returns how often the end sends (RFC 5880 section 6.8.7), or zero if it does not.
func (s endpoint) interval() time.Duration {
	own, far := s.end(), s.opposite().end()
	if !own.initiator && (far.initiator || far.control.RequiredMinRx == 0 || far.control.Flags&bfd.Demand != 0) {
		return 0
	}
	return max(own.control.DesiredMinTx, far.control.RequiredMinRx)
}

// detectionTime returns the silence after which the end goes Down, or zero for none.
func (s endpoint) detectionTime() time.Duration {
	sender := s.opposite()
	switch {
	case !s.end().runsBFD() || !sender.end().runsBFD() || sender.end().initiator:
		return 0
	case s.end().initiator:
		sender = s
	}
	return time.Duration(sender.end().control.DetectMult) * sender.interval()
}

func (s *session) describeTimers() string {
	var parts []string
	for _, end := range [...]endpoint{{s, left}, {s, right}} {
		var does []string
		if interval := end.interval(); interval > 0 {
			does = append(does, fmt.Sprint("sends every ", interval))
		}
		if detection := end.detectionTime(); detection > 0 {
			does = append(does, fmt.Sprint("detects a failure in ", detection))
		}
		if len(does) > 0 {
			parts = append(parts, fmt.Sprintf("%s %s", end.name(), strings.Join(does, " and ")))
		}
	}
	if len(parts) == 0 {
		return "Up."
	}
	return "Up: " + strings.Join(parts, "; ") + "."
}

var downCauses = map[bfd.Diag]string{
	bfd.DiagNone:                        "it gives no reason",
	bfd.DiagNeighborDown:                "the other end said that it was down",
	bfd.DiagPathDown:                    "it was told that the path has failed",
	bfd.DiagConcatenatedPathDown:        "a circuit beyond it has failed",
	bfd.DiagReverseConcatenatedPathDown: "a circuit beyond it has failed in the reverse direction",
	bfd.DiagAdminDown:                   "it was taken out of service",
	bfd.DiagMisconnectivity:             "it received a packet of another path, or with a wrong MEP-ID",
}

// whyDown explains why the end went Down. Call it before p is stored in the end.
func (s endpoint) whyDown(p bfd.Packet, now time.Time) string {
	cause, known := downCauses[p.Diag]
	fault := s.opposite().end().fault
	switch {
	case p.Diag == bfd.DiagTimeExpired:
		cause = s.explainTimeout(now)
	case p.Diag == bfd.DiagPathDown && fault.Type != 0:
		cause = "it received " + fault.summary().headline
	case p.Diag == bfd.DiagMisconnectivity && s.misconnection != "":
		cause = "a mis-connection. " + s.misconnection
	case p.State == bfd.AdminDown && p.Diag == bfd.DiagNone:
		cause = downCauses[bfd.DiagAdminDown]
	case !known:
		cause = "it reports " + p.Diag.String()
	}
	return fmt.Sprintf("Down at %s: %s.", s.name(), cause)
}

// explainTimeout says on which side of the capture point the packets were lost.
func (s endpoint) explainTimeout(now time.Time) string {
	far, detection := s.opposite(), s.end().timeout.length
	if detection == 0 || s.end().control.State <= bfd.Down {
		return "its detection time passed without a packet"
	}
	cause, quiet := fmt.Sprintf("it accepted no packet for %v. ", detection), now.Sub(s.end().timeout.since)
	// A packet is captured a little before or after its receiver times it.
	if quiet >= detection-detection/10 {
		return cause + fmt.Sprintf("The last from %s was captured %v earlier, so they stopped before the capture point", far.name(), rounded(quiet))
	}
	return cause + fmt.Sprintf("One from %s was captured %v earlier, so they were lost or refused after the capture point", far.name(), rounded(quiet))
}

// noteSharedPath records that a packet of s took the other session's path. Sessions may share a
// path, so this is printed only if an end then reports a mis-connection.
func (s *session) noteSharedPath(other *session, r *record) {
	if !other.ends[left].runsBFD() && !other.ends[right].runsBFD() {
		return
	}
	s.misconnection = fmt.Sprintf("Frame %d of this session took the path of another", r.frame)
	other.misconnection = fmt.Sprintf("Frame %d of another session took the path of this one", r.frame)
}
