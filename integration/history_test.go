package integration

import (
	"encoding/json"
	"fmt"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"
)

type watched struct {
	Time                             time.Time
	Kind, Name, Node, Source, Cursor string
	line                             string
}

// eventsIn reads lines of JSON. It leaves out snapshots, and what is no whole event.
func eventsIn(text string) (all []watched) {
	for line := range strings.Lines(text) {
		e := watched{line: line}
		if json.Unmarshal([]byte(line), &e) == nil && !strings.HasPrefix(e.Kind, "snapshot") {
			all = append(all, e)
		}
	}
	return all
}

func TestHistoryAndWatchersOutlastCutsARestartAndACrash(t *testing.T) {
	t.Parallel()
	r := newRelay(t, 0)
	config := func(name string, id, in, out int, far *host) string {
		return writeConfig(t, fmt.Sprintf(`node: {name: %s, id: %d}
state_dir: state
links: [{name: core, interface: eth0}]
paths:
  - {name: p, fec: 'static-lsp:src=0.0.0.1,src-tunnel=1,dst=0.0.0.2,dst-tunnel=1,lsp=1', in: {label: %d},
     out: {link: core, next_hop: '%v', labels: [%d]}, monitor: {bootstrap: none, interval: 100ms, multiplier: 10}}
`, name, id, in, far.eth0.Attrs().HardwareAddr, out))
	}
	a := startDaemon(t, r.a, config("pe1", 1, 101, 100, r.b))
	present := background(t, nil, "watch", "--json", "--socket", a.socket)
	present.awaitPrinted("snapshot-end")
	b := startDaemon(t, r.b, config("pe2", 2, 100, 101, r.a))
	cut := func(meanwhile func()) {
		a.await(1, func(s session) bool { return s.State == "up" && s.DetectTime == 1e6 })
		r.follow(func(toB bool, _ []byte) bool { return toB })
		a.await(1, func(s session) bool { return s.SignalFail })
		meanwhile()
		r.follow(passAll)
		a.await(1, func(s session) bool { return s.State == "up" })
	}
	b.await(1, func(s session) bool { return s.State == "up" })
	present.awaitPrinted(`"kind":"signal-ok"`)
	first := slices.IndexFunc(eventsIn(present.printed()), func(e watched) bool { return e.Kind == "signal-ok" })
	left := eventsIn(present.printed())[first]

	cut(func() {})
	cut(func() { a.run("restart").expect(t, 0) })
	awayForTheRestart := background(t, nil, "watch", "--json", "--after", left.Cursor, "--kind", "signal-fail", "--name", "p", "--socket", a.socket)
	awayForTheRestart.awaitPrinted("snapshot-end")
	if got := eventsIn(awayForTheRestart.printed()); len(got) != 2 || got[0].Kind != "signal-fail" || got[1].Kind != "signal-fail" {
		t.Errorf("a planned restart should give no gap: %s", awayForTheRestart.printed())
	}
	cut(func() {
		a.awaitStoredAlarms(1)
		a.signal(syscall.SIGKILL)
		a.start(t)
	})
	away := background(t, nil, "watch", "--json", "--after", left.Cursor, "--socket", a.socket)

	var events []watched
	for _, watcher := range []*process{present, away} {
		eventually(t, func() error {
			events = eventsIn(a.run("history", "--json").expect(t, 0).stdout)
			events = events[slices.IndexFunc(events, func(e watched) bool { return e.Cursor == left.Cursor })+1:]
			got := eventsIn(watcher.printed())
			got = got[slices.IndexFunc(got, func(e watched) bool { return e.Cursor == left.Cursor })+1:]
			withoutGap := slices.DeleteFunc(slices.Clone(got), func(e watched) bool { return e.Kind == "gap" })
			same := slices.EqualFunc(withoutGap, events, func(x, y watched) bool { return x.line == y.line })
			return errIf(!same || len(got) != len(events)+1, "a watcher should have one gap, and each of %d events once:\n%s", len(events), watcher.printed())
		})
	}
	got := eventsIn(away.printed())
	gap := slices.IndexFunc(got, func(e watched) bool { return e.Kind == "gap" })
	if run, _, _ := strings.Cut(events[len(events)-1].Cursor, "-"); strings.HasPrefix(got[gap-1].Cursor, run) {
		t.Errorf("the gap should come before the events that follow the crash:\n%s", away.printed())
	}
	if left.Node != "pe1" || left.Source != "config" {
		t.Errorf("%+v", left)
	}

	var want []string
	var began time.Time
	for _, e := range events {
		if e.Kind == "state" && strings.Contains(e.line, `"previous_state":"up"`) {
			began = e.Time
		} else if e.Kind == "state" && strings.Contains(e.line, `"state":"up"`) {
			want = append(want, fmt.Sprintf("%s p ingress %v loss-of-continuity", began.Local().Format("15:04:05.000Z07:00"), e.Time.Sub(began).Round(ms)))
		}
	}
	story := a.run("history", "p", "--since", "1h").expect(t, 0, "The journal begins at", "it was not watched for", "?X").stdout
	if len(want) != 3 || slices.ContainsFunc(want, func(row string) bool { return !strings.Contains(strings.Join(strings.Fields(story), " "), row) }) {
		t.Errorf("want the outages %q in\n%s", want, story)
	}
	for _, watcher := range []*process{present, away, awayForTheRestart} {
		if status := watcher.signal(syscall.SIGINT); status != 0 {
			t.Errorf("a watcher exited with %d", status)
		}
	}
	a.run("history", "q").expect(t, 1, `no path named "q"`)
	a.run("history", "--since", "12").expect(t, 2, "such as 12h")
	a.run("watch", "--after", "12").expect(t, 2, "not the cursor of an event")
}
