package render

import (
	"io"
	"regexp"
	"slices"
	"strings"
	"testing"

	api "github.com/lspoam/lspoam/api/lspoam/v1"
)

var (
	gap       = regexp.MustCompile(`  +`)
	timestamp = regexp.MustCompile(`\d{4}-\d\d-\d\dT\S+`)
)

// written returns the output with | between columns, and T for each time.
func written[T any](write func(io.Writer, T), message T) string {
	var b strings.Builder
	write(&b, message)
	return gap.ReplaceAllString(timestamp.ReplaceAllString(strings.TrimSuffix(b.String(), "\n"), "T"), "|")
}

func expect(t *testing.T, got string, lines ...string) {
	t.Helper()
	if want := strings.Join(lines, "\n"); got != want {
		t.Errorf("got\n%s\nwant\n%s", got, want)
	}
}

func TestColumnsLineUpWithColourAndMultibyteText(t *testing.T) {
	rows := [][]string{{"NAME", "STATE", "TX"}, {"up", "down", "1ms"}, {"zürich", "up", ""}}
	expect(t, strings.Join(Lines(rows, false), "\n"), "NAME    STATE  TX", "up      down   1ms", "zürich  up")
	expect(t, Lines(rows, true)[1], "up      \x1b[31mdown\x1b[0m   1ms")
}

func TestEachKindOfEventIsOneLine(t *testing.T) {
	for want, e := range map[string]*api.WatchResponse{
		"T|p|egress|up -> down (ais, ldi; suppressed): why": {Kind: "state", PreviousState: "up", State: "down", Defects: []string{"ais", "ldi"}, Suppressed: true, Reason: "why"},
		"T|p|egress|is down, signal fail, alarm":            {Kind: "snapshot", State: "down", SignalFail: true, Alarm: true},
		"T|p|egress|agreed in draft01":                      {Kind: "agreed", Bootstrap: "draft01"},
		"T|p|egress|no defects":                             {Kind: "defects"},
		"T|p|egress|lkr":                                    {Kind: "defects", Defects: []string{"lkr"}},
		"T|p|egress|removed":                                {Kind: "removed"},
		"T|events follow, from number 8":                    {Kind: "snapshot-end", Sequence: 7},
		"":                                                  {Kind: "snapshot-begin"},
	} {
		e.Name, e.Role = "p", "egress"
		expect(t, written(Event, e), want)
	}
}

func TestSessionTableShowsFailuresAndTheirReasons(t *testing.T) {
	session := func(name, state string) *api.Session {
		return &api.Session{Name: name, State: state, Role: "ingress", Bootstrap: "none", Encap: "udp", Fec: "section"}
	}
	a, b, c := session("a", "up"), session("b", "down"), session("c", "down")
	a.TxIntervalUs, a.DetectTimeUs = 3300, 9900
	b.SignalFail, b.Alarm, b.DownCount, b.Defects, b.Reason = true, true, 2, []string{"loss-of-continuity"}, "no packets"
	c.Suppressed, c.Defects, c.Reason = true, []string{"ais", "ldi"}, "server failed"
	expect(t, written(Sessions, []*api.Session{a, b, c}),
		"NAME|ROLE|STATE|BOOTSTRAP|ENCAP|TX|DETECT|DOWNS|FEC|SIGNAL|ALARM|DEFECTS",
		"a|ingress|up|none|udp|3.3ms|9.9ms|0|section|-|-|-",
		"b|ingress|down|none|udp|-|-|2|section|fail|alarm|loss-of-continuity",
		"c|ingress|down|none|udp|-|-|0|section|-|suppressed|ais,ldi",
		"", "b: no packets", "c: server failed (suppressed)")
}

func TestFullSessionShowsWhatIsSetAndLeavesOutTheRest(t *testing.T) {
	got := written(Session, &api.Session{
		Blocked: true, Alarm: true, ExpectedMepId: "x",
		Proposed: &api.Terms{ForwardIntervalUs: 10_000, TrafficClass: new(uint32(0))}, Agreed: &api.Terms{ForwardIntervalUs: 50_000},
		Loss:    &api.Loss{Mode: "direct", Unit: "packets", Queries: 3, Responses: 2, Intervals: 1, Outbound: &api.Flow{Sent: 100, Lost: 4}},
		Delay:   &api.Delay{Queries: 1, Problem: "no response"},
		History: &api.History{Packets: []*api.RecentPacket{{Direction: "received", State: "up", Diagnostic: "none", Multiplier: 3, Poll: true, Dropped: "bfd-ttl"}}},
	})
	for _, want := range []string{
		"consequences|alarm, user traffic blocked", "MEP-ID|expected x, received none", "|forward interval|10ms|50ms", "|traffic class|0|-",
		"direct loss|3 queries, 2 responses", "|outbound|4 of 100 packets lost; lately 0/s offered, 0/s delivered",
		"delay|1 queries, 0 responses; no response", "T|received|up|none|3|poll, dropped: bfd-ttl",
	} {
		if !slices.Contains(strings.Split(got, "\n"), want) {
			t.Errorf("no line %q in\n%s", want, got)
		}
	}
	for _, absent := range []string{"fallback", "reverse interval", "two-way", "TRANSITIONS"} {
		if strings.Contains(got, absent) {
			t.Errorf("%q is in\n%s", absent, got)
		}
	}
}

func TestPathsShowLabelsOrL2TPSessions(t *testing.T) {
	expect(t, written(Paths, []*api.PathSummary{
		{Name: "a", Fec: "f", Source: "ldp", Monitored: true, Out: &api.Out{Link: "core", NextHop: "192.0.2.2"}},
		{Name: "b", Fec: "f", Transit: true, In: &api.In{Label: new(uint32(16))}, Out: &api.Out{Labels: []uint32{17, 18}}},
		{Name: "c", Fec: "l2tp", In: &api.In{Session: new(uint32(1))}, Out: &api.Out{Session: new(uint32(2))}},
	}), "NAME|SOURCE|USE|IN|OUT|LINK|NEXT HOP|FEC",
		"a|ldp|monitored|-|implicit-null|core|192.0.2.2|f", "b|-|transit|16|17,18|-|-|f", "c|-|egress|session 1|session 2|-|-|l2tp")
}

func TestProbeGivesItsResultAndWhoAnswered(t *testing.T) {
	for want, p := range map[string]*api.Probe{
		"timeout":                     {Result: "timeout"},
		"up, from the far end in 1ms": {Answered: true, Result: "up", ReflectorState: "up", RttUs: 1000},
		"egress (code 3) from 192.0.2.2 in 2ms; reverse path failed: wrong FEC": {
			Answered: true, Result: "egress", ReturnCode: 3, From: "192.0.2.2", RttUs: 2000, ReversePath: "failed", ReverseProblem: "wrong FEC",
		},
	} {
		expect(t, Probe(p), want)
	}
}

func TestReloadListsEachChangeOrSaysThatThereIsNone(t *testing.T) {
	expect(t, written(Reload, &api.ReloadResponse{}), "the config is as it was; nothing changed")
	expect(t, written(Reload, &api.ReloadResponse{
		Settings: []string{"accept"}, Added: []string{"a"}, Changed: []string{"b"}, Replaced: []string{"c"}, Removed: []string{"d"}, Refused: map[string]string{"e": "why"},
	}), "set|accept", "added|a", "changed|b", "replaced|c", "removed|d", "refused|e: why")
}

func TestShowSaysOnceForEachPathThatItsCoverageIsUnproven(t *testing.T) {
	blind := &api.Session{Name: "p", Branch: &api.Branch{CoverageUnproven: true}}
	var out strings.Builder
	Sessions(&out, []*api.Session{blind, blind, {Name: "q", Branch: &api.Branch{}}})
	if text := out.String(); strings.Count(text, "unproven") != 1 || !strings.Contains(text, "p: coverage is unproven: a transit router does not answer, so 2 sessions") {
		t.Error(text)
	}
}

func TestTermsShowTheClassOfEachFunction(t *testing.T) {
	var text strings.Builder
	Terms(&text, "", &api.Session{Proposed: &api.Terms{
		LossTrafficClass: new(uint32(5)), DelayTrafficClass: new(uint32(0)), FaultTrafficClass: new(uint32(2)),
	}})
	const want = "PROPOSED AGREED loss class 5 - delay class 0 - fault class 2 -"
	if got := strings.Join(strings.Fields(text.String()), " "); got != want {
		t.Errorf("got %q, want %q", got, want)
	}
}

func TestSessionGivesItsEngineAndTheReasonInOneLine(t *testing.T) {
	for want, s := range map[string]*api.Session{
		"engine|kernel":    {Engine: new("kernel")},
		"engine|loop: why": {Engine: new("loop"), EngineReason: new("why")},
		"":                 {},
	} {
		expect(t, regexp.MustCompile(`engine.*`).FindString(written(Session, s)), want)
	}
}
