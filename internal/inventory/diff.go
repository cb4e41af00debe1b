package inventory

import (
	"cmp"
	"maps"
	"reflect"
	"slices"

	"github.com/lspoam/lspoam/internal/model/path"
)

// A Diff is what it takes to grant a wish.
type Diff struct {
	// Steps is in the order in which to take them: removals first, since they free labels, and
	// then each server before its clients. A path that leaves its sessions to a new one goes last.
	Steps []Step
	// Refused says why, by name. What runs under such a name stays.
	Refused map[string]error

	planner *planner
}

// A Step changes one path.
type Step struct {
	Action Action
	// Old is nil for Add, and New for Remove. They have different names if a peer is renamed.
	Old, New *path.Path
	// Reason tells the operator why the sessions of Old end.
	Reason string
	// Heir, on an Add, is a path that is being removed and whose failure New takes over.
	Heir *path.Path
}

// An Action is what a Step does.
type Action uint8

// Actions.
const (
	// Keep is for a path that was given again. At most its owner differs.
	Keep Action = iota
	Add
	// Change lets the sessions go on.
	Change
	// Replace starts new sessions, which take over any failure.
	Replace
	Remove
)

// Name returns the name of the step's path, the new one if it has two.
func (s *Step) Name() string { return cmp.Or(s.New, s.Old).Name }

// Renames reports whether a peer goes on under another name.
func (s *Step) Renames() bool { return s.Old != nil && s.New != nil && s.Old.Name != s.New.Name }

// Adopts reports whether the config takes over a path of AddPath.
func (s *Step) Adopts() bool {
	return s.Old != nil && s.New != nil && s.New.Configured && !s.Old.Configured
}

// Refuse is for a step that turns out to be impossible. It also refuses each step that counted
// on that one. The caller must skip those, and undo those that it has taken.
func (d *Diff) Refuse(s *Step, err error) {
	if d.IsGranted(s) {
		d.planner.refuse(d.planner.granted[s.Name()], err)
	}
}

// IsGranted reports whether one of the Steps still stands.
func (d *Diff) IsGranted(s *Step) bool { return d.planner.granted[s.Name()] != nil }

// Undo returns the step that takes s back.
func (s *Step) Undo() Step {
	if s.Old == nil {
		return Step{Action: Remove, Old: s.New, Reason: "a change that it depends on has failed"}
	}
	return compare(s.New, new(*s.Old))
}

// CheckServers says why a path cannot be put among those that run, if its server is missing or
// is carried by it. After a Plan that can only happen once a step was refused.
func CheckServers(running *path.Table, p *path.Path) error {
	if p.Server != "" && running.Named(p.Server) == nil {
		return doesNotFit(p, path.NoServer(p))
	}
	for server := running.Named(p.Server); server != nil; server = running.Named(server.Server) {
		if server.Name == p.Name {
			return carriesItself(p)
		}
	}
	return nil
}

// Err returns the refusal of the first name in alphabetical order, or nil.
func (d *Diff) Err() error { return FirstRefusal(d.Refused) }

// FirstRefusal returns the refusal of the first name, or nil if there is none.
func FirstRefusal(refused map[string]error) error {
	if len(refused) == 0 {
		return nil
	}
	return refused[slices.Min(slices.Collect(maps.Keys(refused)))]
}

// compare returns the step from old, which may be nil, to next.
func compare(old, next *path.Path) Step {
	step := Step{Action: Add, Old: old, New: next}
	if old == nil {
		return step
	}
	same := *next
	same.Name, same.Configured = old.Name, old.Configured
	switch {
	case reflect.DeepEqual(old, &same):
		step.Action = Keep
	case canBecome(old, same):
		step.Action = Change
	default:
		step.Action, step.Reason = Replace, ownerOf(old)+" replaced its path"
	}
	return step
}

// canBecome reports whether the sessions of old can go on running on next: the two differ only
// in labels, link, next hop, keys, what is reflected or blocked, and what a monitor or a peer can change.
func canBecome(old *path.Path, next path.Path) bool {
	if old.NoOut != nil || unchangeable(old.Monitor, next.Monitor) != "" {
		return false
	}
	// A null label cannot carry all that a real one does.
	if old.In != nil && next.In != nil && old.Ends() == next.Ends() {
		next.In = new(*next.In)
		next.In.Label, next.In.Key, next.In.AnyLSPID, next.In.FlowLabel = old.In.Label, old.In.Key, old.In.AnyLSPID, old.In.FlowLabel
	}
	if old.Out != nil && next.Out != nil && old.Out.L2TP == next.Out.L2TP && !old.Section && (!old.IsL2TP() || old.Out.Link == next.Out.Link) {
		next.Out = old.Out
	}
	if old.PeerID() == next.PeerID() {
		next.Peer = old.Peer
	}
	next.Monitor, next.Reflect, next.Block = old.Monitor, old.Reflect, old.Block
	return reflect.DeepEqual(old, &next)
}

// unchangeable names a difference that no session could make without going Down.
func unchangeable(was, next *path.Monitor) string {
	switch {
	case was == nil:
		return ""
	case next == nil:
		return "a monitor"
	case was.Reflector != next.Reflector || was.WithBFD != next.WithBFD:
		return "another sbfd"
	case was.Encap != next.Encap || was.CVType != next.CVType || was.BFDType != next.BFDType:
		return "another encap"
	case was.Channel != next.Channel:
		return "another channel"
	case was.Local != next.Local || was.Remote != next.Remote || was.ReturnAddress != next.ReturnAddress:
		return "other discriminators, or another return_address"
	case was.Dialect != next.Dialect || was.MayFallBack != next.MayFallBack:
		return "another bootstrap"
	case !path.CanRoll(was.Key, next.Key):
		return "another kind of authentication"
	case was.Independent != next.Independent:
		return "another mode"
	default:
		return ""
	}
}
