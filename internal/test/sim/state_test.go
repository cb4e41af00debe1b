package sim

import (
	"encoding/json"
	"fmt"
	"slices"
	"strings"

	"github.com/lspoam/lspoam/bfd"
	"github.com/lspoam/lspoam/internal/defect"
	"github.com/lspoam/lspoam/internal/oam/status"
)

// A nodeState is what an operator sees of a node, as sorted lines. It leaves out what depends
// on chance or on the past: discriminators, counters, times, and whether a session that is
// Down has ever been Up.
type nodeState []string

func (n *simNode) state() (lines nodeState) {
	inJSON := func(v any) []byte {
		text, err := json.Marshal(v)
		n.world.must(err)
		return text
	}
	for _, p := range n.runningPaths() {
		disabled, locked := n.maintenance(p.Name)
		line := fmt.Sprintf("%s: path %s source=%q configured=%v server=%q disabled=%v locked=%v", p.Name, p.FECText(), p.Source, p.Configured, p.Server, disabled, locked)
		if p.In != nil {
			line += fmt.Sprintf(" in=%v key=%v", p.In.Label, p.In.Key)
		}
		if p.Out != nil {
			line += fmt.Sprintf(" out=%s", inJSON(p.Out))
		}
		if p.Monitor != nil {
			line += fmt.Sprintf(" monitor=%s key=%v", inJSON(p.Monitor), p.Monitor.Key)
		}
		lines = append(lines, line)
	}
	for _, s := range n.sessions() {
		if s.Disabled && s.Role == status.Egress { // it is there only if it was asked for before
			continue
		}
		line := fmt.Sprintf("%s: session %s %v %v defects=%v", s.Name, s.Role, s.Mode, s.State, (s.Defects &^ defect.NotEstablished).Names())
		if s.State == bfd.Up {
			line += fmt.Sprintf(" fail=%v alarm=%v tx=%v detect=%v key=%v changing=%v refused=%q agreed=%s",
				s.SignalFail, s.Alarm, s.TxInterval, s.DetectTime, s.Key, s.Changing, s.RefusedChange, inJSON(s.Agreed))
		}
		lines = append(lines, line)
	}
	slices.Sort(lines)
	return lines
}

// differenceFrom is empty if the two are the same.
func (got nodeState) differenceFrom(want nodeState) string {
	if slices.Equal(got, want) {
		return ""
	}
	only := func(these, others nodeState) string {
		return strings.Join(slices.DeleteFunc(slices.Clone(these), func(line string) bool { return slices.Contains(others, line) }), "\n     ")
	}
	return fmt.Sprintf("\n got %s\nwant %s\n(%d lines, want %d)", only(got, want), only(want, got), len(got), len(want))
}

func (n *simNode) expectNodeState(when string, want nodeState) {
	n.world.t.Helper()
	if difference := n.state().differenceFrom(want); difference != "" {
		n.world.t.Fatalf("%s:%s", when, difference)
	}
}
