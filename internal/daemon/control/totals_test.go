package control

import (
	"strings"
	"testing"
	"time"

	"connectrpc.com/connect"
	"go.uber.org/zap"
	"google.golang.org/protobuf/proto"

	api "github.com/lspoam/lspoam/api/lspoam/v1"
	"github.com/lspoam/lspoam/internal/daemon/totals"
	"github.com/lspoam/lspoam/internal/oam/meter"
	"github.com/lspoam/lspoam/internal/oam/status"
	"github.com/lspoam/lspoam/internal/test/testnode"
)

func TestTotalsAgreeWithShowAndSuspectThePeriodOfACut(t *testing.T) {
	const monitor = ", monitor: {interval: 1s, loss: {mode: inferred, interval: 5s, test_interval: 1s}, delay: {interval: 5s}}"
	w := testnode.NewNet(t)
	w.Delay = 2 * time.Millisecond
	w.Start(testnode.B, testnode.Tail)
	a := w.Start(testnode.A, testnode.Head+monitor)
	s := totalsService{totals.New(t.TempDir(), a.Agent.Now, zap.NewNop())}
	a.Agent.Sessions.Measured = s.book.Add
	w.Run(20 * time.Minute)
	w.Cut = true
	w.Run(1500 * time.Millisecond) // too short for a Down
	w.Cut = false
	w.Run(15 * time.Minute)
	sessions, _, _ := a.Agent.List(status.Query{})
	tables, _ := s.book.Of("p")
	shown, day := toSession(&sessions[0]).GetLoss().GetOutbound(), toTotal(&tables.Days[0]).GetLoss()
	if shown.GetSent() != day.GetOutboundSent() || shown.GetLost() != day.GetOutboundLost() {
		t.Errorf("show has %v, and the day %v", shown, day)
	}
	w.Cut = true
	w.Run(time.Minute)
	w.Cut = false
	w.Run(10 * time.Minute)

	r, err := s.GetTotals(t.Context(), &api.GetTotalsRequest{Name: "p"})
	if err != nil || len(r.GetQuarters()) != 4 || len(r.GetDays()) != 1 {
		t.Fatal(r, err)
	}
	for i, suspect := range []bool{true, false, true, false} {
		q := r.GetQuarters()[i]
		if q.GetSuspect() != suspect || q.GetDelay().GetMeanUs() != 4000 || (q.GetLoss().GetOutboundLost() > 0) != (i == 1) {
			t.Errorf("period %d: %v", i, q)
		}
	}
	if n := r.GetQuarters()[1].GetDelay().GetSamples(); n < 179 || n > 180 {
		t.Errorf("%d samples in 15 minutes, want 180", n)
	}
	list, err := s.ListTotals(t.Context(), &api.ListTotalsRequest{Since: r.GetQuarters()[3].GetStart()})
	if err != nil || len(list.GetPaths()) != 1 || !proto.Equal(list.GetPaths()[0].GetTotal(), r.GetQuarters()[3]) {
		t.Error(list, err)
	}
}

func TestTotalsCountAPathWithTwoSessionsOnce(t *testing.T) {
	const monitor = ", monitor: {interval: 1s, delay: {interval: 1s}}"
	w := testnode.NewNet(t)
	const back = "ldp:" + testnode.A + "/32"
	w.Start(testnode.B, "name: p, fec: '"+back+"', in: {label: 100, fec: '"+testnode.FEC+"'}, out: {link: core, next_hop: "+testnode.A+", labels: [101]}"+monitor)
	a := w.Start(testnode.A, strings.Replace(testnode.Head, "label: 101", "label: 101, fec: '"+back+"'", 1)+monitor)
	w.Run(10 * time.Second)
	results := 0
	a.Agent.Sessions.Measured = func(string, meter.Result) { results++ }
	w.Run(time.Minute)
	sessions, _, _ := a.Agent.List(status.Query{})
	if len(sessions) != 2 || toSession(&sessions[0]).GetDelay() == nil || toSession(&sessions[1]).GetDelay() == nil || results != 60 {
		t.Errorf("%d results in a minute, of %d sessions", results, len(sessions))
	}
}

func TestTotalsNeedAStateDir(t *testing.T) {
	_, one := totalsService{}.GetTotals(t.Context(), &api.GetTotalsRequest{Name: "p"})
	_, all := totalsService{}.ListTotals(t.Context(), &api.ListTotalsRequest{})
	if connect.CodeOf(one) != connect.CodeFailedPrecondition || connect.CodeOf(all) != connect.CodeFailedPrecondition {
		t.Error(one, all)
	}
}
