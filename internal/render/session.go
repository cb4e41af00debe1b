package render

import (
	"cmp"
	"fmt"
	"io"
	"slices"
	"strings"

	api "github.com/lspoam/lspoam/api/lspoam/v1"
)

// Sessions writes a table, and under it what there is to say of any session.
func Sessions(w io.Writer, sessions []*api.Session) {
	rows := [][]string{{"NAME", "ROLE", "STATE", "BOOTSTRAP", "ENCAP", "TX", "DETECT", "DOWNS", "FEC"}}
	var notes []string
	for _, s := range sessions {
		rows = append(rows, []string{
			s.GetName(), s.GetRole(), s.GetState(), s.GetBootstrap(), s.GetEncap(),
			Micros(s.GetTxIntervalUs()), Micros(s.GetDetectTimeUs()), fmt.Sprint(s.GetDownCount()), s.GetFec(),
		})
		for _, note := range []string{s.GetReason(), fallback(s.GetFallback())} {
			if note != "" {
				notes = append(notes, s.GetName()+": "+note)
			}
		}
	}
	Table(w, rows)
	if len(notes) > 0 {
		fmt.Fprintf(w, "\n%s\n", strings.Join(notes, "\n"))
	}
}

func fallback(f *api.Fallback) string {
	if f == nil {
		return ""
	}
	return fmt.Sprintf("fell back to rfc5884, as %s; lost: %s", f.GetReason(), strings.Join(f.GetLost(), ", "))
}

// Session writes one session in full.
func Session(w io.Writer, s *api.Session) {
	rows := [][]string{
		{"name", s.GetName()},
		{"fec", s.GetFec()},
		{"role", s.GetRole()},
		{"state", fmt.Sprintf("%s since %s", s.GetState(), s.GetSince().AsTime().Local().Format(clock))},
		{"reason", s.GetReason()},
		{"defects", strings.Join(s.GetDefects(), ", ")},
		{"diagnostic", s.GetDiagnostic()},
		{"bootstrap", s.GetBootstrap() + " over " + s.GetEncap()},
		{"fallback", fallback(s.GetFallback())},
		{"remote address", s.GetRemoteAddress()},
		{"remote state", fmt.Sprintf("%s, diagnostic %s", s.GetRemoteState(), s.GetRemoteDiagnostic())},
		{"discriminators", fmt.Sprintf("local %d, remote %d", s.GetLocalDiscriminator(), s.GetRemoteDiscriminator())},
		{"tx interval", Micros(s.GetTxIntervalUs())},
		{"detection time", Micros(s.GetDetectTimeUs())},
		{"downs", fmt.Sprint(s.GetDownCount())},
		{"packets", fmt.Sprintf("%d sent, %d received, %d discarded", s.GetPacketsSent(), s.GetPacketsReceived(), s.GetPacketsDiscarded())},
		{"last ping", Probe(s.GetLastPing())},
	}
	Table(w, slices.DeleteFunc(rows, func(row []string) bool { return row[1] == "" }))
	fmt.Fprintln(w)
	Terms(w, "", s)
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
	add("dialect", (*api.Terms).GetBootstrap)
	add("encap", (*api.Terms).GetEncap)
	add("timers", (*api.Terms).GetTimers)
	add("forward interval", func(t *api.Terms) string { return Micros(t.GetForwardIntervalUs()) })
	add("reverse interval", func(t *api.Terms) string { return Micros(t.GetReverseIntervalUs()) })
	add("authentication", (*api.Terms).GetAuthentication)
	add("traffic class", func(t *api.Terms) string {
		if t == nil || t.TrafficClass == nil {
			return ""
		}
		return fmt.Sprint(t.GetTrafficClass())
	})
	add("ingress MEP-ID", (*api.Terms).GetIngressMepId)
	add("egress MEP-ID", (*api.Terms).GetEgressMepId)
	Table(w, rows)
}
