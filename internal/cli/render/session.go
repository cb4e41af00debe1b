package render

import (
	"cmp"
	"fmt"
	"io"
	"slices"
	"strings"

	api "github.com/lspoam/lspoam/api/lspoam/v1"
)

// Sessions writes a table of sessions. Under it go each session's reason, fault location and
// fallback.
func Sessions(w io.Writer, sessions []*api.Session) {
	rows := [][]string{{"NAME", "ROLE", "STATE", "BOOTSTRAP", "ENCAP", "TX", "DETECT", "DOWNS", "FEC", "SIGNAL", "ALARM", "DEFECTS"}}
	var notes []string
	for _, s := range sessions {
		rows = append(rows, []string{
			s.GetName(), s.GetRole(), s.GetState(), s.GetBootstrap(), s.GetEncap(),
			Micros(s.GetTxIntervalUs()), Micros(s.GetDetectTimeUs()), fmt.Sprint(s.GetDownCount()), s.GetFec(),
			Signal(s), Alarm(s), cmp.Or(strings.Join(s.GetDefects(), ","), "-"),
		})
		reason := s.GetReason()
		if s.GetSuppressed() {
			reason += " (suppressed)"
		}
		for _, note := range []string{reason, s.GetLocation().GetText(), fallback(s.GetFallback())} {
			if note != "" {
				notes = append(notes, s.GetName()+": "+note)
			}
		}
	}
	notes = append(notes, coverageNotes(sessions)...)
	Table(w, rows)
	if len(notes) > 0 {
		fmt.Fprintf(w, "\n%s\n", strings.Join(notes, "\n"))
	}
}

// Signal is a session's cell in the column SIGNAL.
func Signal(s *api.Session) string {
	if s.GetSignalFail() {
		return "fail"
	}
	return "-"
}

// Alarm is a session's cell in the column ALARM.
func Alarm(s *api.Session) string {
	switch {
	case s.GetAlarm():
		return "alarm"
	case s.GetSuppressed():
		return "suppressed"
	default:
		return "-"
	}
}

func fallback(f *api.Fallback) string {
	if f == nil {
		return ""
	}
	return fmt.Sprintf("fell back to rfc5884, as %s; lost: %s", f.GetReason(), strings.Join(f.GetLost(), ", "))
}

func consequences(s *api.Session) string {
	var all []string
	for i, isSet := range [...]bool{s.GetSignalFail(), s.GetAlarm(), s.GetBlocked()} {
		if isSet {
			all = append(all, [...]string{"signal fail", "alarm", "user traffic blocked"}[i])
		}
	}
	return strings.Join(all, ", ")
}

func mepIDs(s *api.Session) string {
	if s.GetExpectedMepId() == "" {
		return ""
	}
	return fmt.Sprintf("expected %s, received %s", s.GetExpectedMepId(), cmp.Or(s.GetReceivedMepId(), "none"))
}

func engine(s *api.Session) string {
	if s.GetEngineReason() == "" {
		return s.GetEngine()
	}
	return s.GetEngine() + ": " + s.GetEngineReason()
}

// Session writes one session in full.
func Session(w io.Writer, s *api.Session) {
	rows := [][]string{
		{"name", s.GetName()},
		{"fec", s.GetFec()},
		{"role", s.GetRole()},
		{"state", fmt.Sprintf("%s since %s", s.GetState(), s.GetSince().AsTime().Local().Format(timeLayout))},
		{"reason", s.GetReason()},
		{"located", s.GetLocation().GetText()},
		{"branch", Branch(s.GetBranch())},
		{"defects", defects(s.GetDefects(), s.GetSuppressed())},
		{"consequences", consequences(s)},
		{"MEP-ID", mepIDs(s)},
		{"diagnostic", s.GetDiagnostic()},
		{"bootstrap", s.GetBootstrap() + " over " + s.GetEncap()},
		{"control channel", s.GetVccvCc()},
		{"CV type", s.GetVccvCv()},
		{"fallback", fallback(s.GetFallback())},
		{"remote address", s.GetRemoteAddress()},
		{"remote state", fmt.Sprintf("%s, diagnostic %s", s.GetRemoteState(), s.GetRemoteDiagnostic())},
		{"discriminators", fmt.Sprintf("local %d, remote %d", s.GetLocalDiscriminator(), s.GetRemoteDiscriminator())},
		{"tx interval", Micros(s.GetTxIntervalUs())},
		{"detection time", Micros(s.GetDetectTimeUs())},
		{"engine", engine(s)},
		{"downs", countSince(uint64(s.GetDownCount()), s.GetDownCountSince(), "when the session began")},
		{"packets", fmt.Sprintf("%d sent, %d received, %d discarded", s.GetPacketsSent(), s.GetPacketsReceived(), s.GetPacketsDiscarded())},
		{"last ping", Probe(s.GetLastPing())},
	}
	rows = slices.Concat(rows, LossRows(s.GetLoss()), DelayRows(s.GetDelay()))
	Table(w, slices.DeleteFunc(rows, func(row []string) bool { return row[1] == "" }))
	fmt.Fprintln(w)
	Terms(w, "", s)
	history(w, s.GetHistory())
}

func history(w io.Writer, h *api.History) {
	rows := [][]string{{"TRANSITIONS", "STATE", "DIAGNOSTIC", "CAUSE"}}
	for _, t := range h.GetTransitions() {
		rows = append(rows, []string{t.GetTime().AsTime().Local().Format(timeLayout), t.GetState(), t.GetDiagnostic(), t.GetCause()})
	}
	if len(rows) > 1 {
		fmt.Fprintln(w)
		Table(w, rows)
	}
	rows = [][]string{{"BEFORE THE LATEST DOWN", "PACKET", "STATE", "DIAGNOSTIC", "MULTIPLIER", ""}}
	for _, p := range h.GetPackets() {
		var notes []string
		for i, isSet := range [...]bool{p.GetPoll(), p.GetFinal(), p.GetDropped() != ""} {
			if isSet {
				notes = append(notes, [...]string{"poll", "final", "dropped: " + p.GetDropped()}[i])
			}
		}
		rows = append(rows, []string{
			p.GetTime().AsTime().Local().Format(timeLayout), p.GetDirection(), p.GetState(), p.GetDiagnostic(), fmt.Sprint(p.GetMultiplier()), strings.Join(notes, ", "),
		})
	}
	if len(rows) > 1 {
		fmt.Fprintln(w)
		Table(w, rows)
	}
}

// Terms writes what was proposed beside what was agreed.
func Terms(w io.Writer, title string, s *api.Session) {
	rows := [][]string{{title, "PROPOSED", "AGREED"}}
	add := func(name string, text func(*api.Terms) string) {
		proposed, agreed := cmp.Or(text(s.GetProposed()), "-"), cmp.Or(text(s.GetAgreed()), "-")
		if proposed != "-" || agreed != "-" {
			rows = append(rows, []string{"  " + name, proposed, agreed})
		}
	}
	addOptional := func(name string, field func(*api.Terms) *uint32) {
		add(name, func(t *api.Terms) string {
			if t == nil || field(t) == nil {
				return ""
			}
			return fmt.Sprint(*field(t))
		})
	}
	add("dialect", (*api.Terms).GetBootstrap)
	add("encap", (*api.Terms).GetEncap)
	add("mode", (*api.Terms).GetMode)
	add("functions", func(t *api.Terms) string { return strings.Join(t.GetFunctions(), ", ") })
	add("timers", (*api.Terms).GetTimers)
	add("forward interval", func(t *api.Terms) string { return Micros(t.GetForwardIntervalUs()) })
	add("reverse interval", func(t *api.Terms) string { return Micros(t.GetReverseIntervalUs()) })
	add("authentication", (*api.Terms).GetAuthentication)
	addOptional("traffic class", func(t *api.Terms) *uint32 { return t.TrafficClass })
	add("ingress MEP-ID", (*api.Terms).GetIngressMepId)
	add("egress MEP-ID", (*api.Terms).GetEgressMepId)
	add("loss mode", (*api.Terms).GetLossMode)
	add("loss interval", func(t *api.Terms) string { return Micros(t.GetLossIntervalUs()) })
	add("loss test interval", func(t *api.Terms) string { return Micros(t.GetLossTestIntervalUs()) })
	addOptional("loss threshold", func(t *api.Terms) *uint32 { return t.LossThreshold })
	addOptional("loss class", func(t *api.Terms) *uint32 { return t.LossTrafficClass })
	add("delay interval", func(t *api.Terms) string { return Micros(t.GetDelayIntervalUs()) })
	add("delay threshold", func(t *api.Terms) string { return Micros(t.GetDelayThresholdUs()) })
	addOptional("delay class", func(t *api.Terms) *uint32 { return t.DelayTrafficClass })
	add("fault refresh", func(t *api.Terms) string { return Micros(t.GetFaultRefreshUs()) })
	addOptional("fault class", func(t *api.Terms) *uint32 { return t.FaultTrafficClass })
	Table(w, rows)
}
