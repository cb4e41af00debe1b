package control

import (
	"errors"
	"strings"
	"testing"

	api "github.com/lspoam/lspoam/api/lspoam/v1"
	"github.com/lspoam/lspoam/internal/daemon/apijson"
	"github.com/lspoam/lspoam/internal/dataplane/steady"
	"github.com/lspoam/lspoam/internal/oam/status"
	"github.com/lspoam/lspoam/internal/test/testnode"
)

func TestJSONHasAnEngineOnlyWithBFDAndAReasonOnlyWithTheLoop(t *testing.T) {
	for _, row := range []struct {
		engine *status.Engine
		want   string
	}{
		{nil, ""},
		{&status.Engine{InKernel: true, Refusal: steady.Changing}, `":"kernel"}`},
		{&status.Engine{Refusal: steady.Meticulous}, `":"loop","engine_reason":"` + steady.Meticulous.String() + `"}`},
	} {
		var s api.Session
		s.Engine, s.EngineReason = toEngine(row.engine, nil)
		text, err := apijson.Marshal(&s)
		if _, got, _ := strings.Cut(string(text), `"engine`); got != row.want || err != nil {
			t.Errorf("%+v: %s, want %s: %v", row.engine, got, row.want, err)
		}
	}
}

func TestListingSaysWhyTheNodeHasNoKernelEngine(t *testing.T) {
	listed := testnode.NewNet(t).Start(testnode.A, testnode.Monitored).Session()
	for want, noKernel := range map[string]error{"key engine is loop": nil, "no CAP_BPF": errors.New("no CAP_BPF")} {
		var s api.Session
		s.Engine, s.EngineReason = toEngine(listed.Engine, noKernel)
		if s.GetEngine() != "loop" || !strings.Contains(s.GetEngineReason(), want) {
			t.Errorf("%q, %q, want the loop and %q", s.GetEngine(), s.GetEngineReason(), want)
		}
	}
}
