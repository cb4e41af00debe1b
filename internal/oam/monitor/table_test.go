package monitor_test

import (
	"fmt"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/lspoam/lspoam/bfd"
	"github.com/lspoam/lspoam/internal/oam/status"
	"github.com/lspoam/lspoam/internal/test/testnode"
)

func startMany(w *testnode.Net, n int) *testnode.Node {
	var paths []string
	for i := range n {
		paths = append(paths, fmt.Sprintf("name: p%03d, fec: 'ldp:192.0.2.2/32', out: {link: core, next_hop: 192.0.2.2, labels: [%d]}, monitor: {interval: 1s}", i, 100+i))
	}
	return w.Start(testnode.A, paths...)
}

func TestListGivesOnePageAndCountsAllThatMatch(t *testing.T) {
	a := startMany(testnode.NewNet(t), 12)
	for _, row := range []struct {
		query status.Query
		want  string
	}{
		{status.Query{Offset: 3, Limit: 2}, "p003 p004 of 12"},
		{status.Query{Match: "p01", Limit: 5}, "p010 p011 of 2"},
		{status.Query{Offset: 99}, "of 12"},
		{status.Query{Name: "p007"}, "p007 of 1"},
		{status.Query{States: []bfd.State{bfd.Up}}, "of 0"},
		{status.Query{Role: status.Egress}, "of 0"},
	} {
		infos, total, err := a.Agent.List(row.query)
		var words []string
		for _, info := range infos {
			words = append(words, info.Name)
		}
		if got := strings.Join(append(words, "of", strconv.Itoa(total)), " "); got != row.want || err != nil {
			t.Errorf("%+v: %q, want %q: %v", row.query, got, row.want, err)
		}
	}
}

func TestLongListLetsOtherWorkGoOn(t *testing.T) {
	yields := 0
	infos, _, err := startMany(testnode.NewNet(t), 300).Agent.Sessions.List(status.Query{}, func() { yields++ })
	if len(infos) != 300 || yields != 1 {
		t.Errorf("%d sessions, %d yields: %v", len(infos), yields, err)
	}
}

func TestRemovedPathsLeaveNoTimerAndNoRequest(t *testing.T) {
	w := testnode.NewNet(t)
	a := startMany(w, 50)
	w.Run(0)
	a.Agent.Apply(a.Agent.PlanConfig(w.Config(testnode.A), nil))
	w.Run(time.Minute)
	a.Sent = nil
	w.Run(time.Hour)
	if _, pending := a.Agent.NextTimer(); pending || len(a.Sent) > 0 || len(a.Agent.Sessions.Snapshot()) > 0 {
		t.Errorf("sent %d frames; a timer is pending: %v", len(a.Sent), pending)
	}
}

func TestTotalsFollowAFailureAndItsEnd(t *testing.T) {
	w := testnode.NewNet(t)
	w.Start(testnode.B, testnode.Tail)
	a := w.Start(testnode.A, testnode.Monitored)
	// Each row has the sessions that are Up, in signal fail and alarming, and the alarms ever raised.
	for i, want := range [][4]int{{1, 0, 0, 0}, {0, 1, 1, 1}, {1, 0, 0, 1}} {
		w.Cut = i == 1
		w.Run(time.Minute)
		totals := a.Agent.Sessions.Totals()
		if got := [4]int{totals.ByState[bfd.Up], totals.SignalFail, totals.Alarming["p"], int(totals.AlarmsRaised)}; got != want {
			t.Errorf("minute %d: %v, want %v", i, got, want)
		}
	}
}
