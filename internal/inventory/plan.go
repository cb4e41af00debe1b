package inventory

import (
	"cmp"
	"fmt"
	"maps"
	"math"
	"slices"

	"github.com/lspoam/lspoam/bfd"
	"github.com/lspoam/lspoam/internal/config"
	"github.com/lspoam/lspoam/internal/model/path"
	"github.com/lspoam/lspoam/lspping"
)

// A Node is what the paths must suit.
type Node struct {
	*config.Config
	// Reflects says that the S-BFD port is open.
	Reflects bool
}

// OnlyReflects says why a node that was started as a reflector refuses a call.
const OnlyReflects = "this is `lspoam reflector`, which only answers S-BFD; run `lspoam daemon`"

// Plan returns the steps that grant as much of a wish as fits. Only the result must fit, so two
// paths may swap their labels, or a server and its client their places.
func Plan(running *path.Table, node Node, w Wish) *Diff {
	p := &planner{
		running: running, refused: make(map[string]error), granted: make(map[string]*Step),
		claims: newClaims(running), clients: make(map[string][]*Step),
	}
	maps.Copy(p.refused, w.refused)
	steps := stepsOf(running, &w)
	for i := range steps {
		p.propose(&steps[i])
	}
	// A path that runs has the first right to what it needs.
	for _, adds := range []bool{false, true} {
		for i := range steps {
			if (steps[i].Action == Add) == adds {
				p.check(node, &steps[i])
			}
		}
	}
	depths := p.settle(steps)
	steps = slices.DeleteFunc(slices.Clone(steps), func(s Step) bool { return p.granted[s.Name()] == nil })
	postponeHandovers(steps, depths)
	slices.SortStableFunc(steps, func(x, y Step) int { return cmp.Compare(depths[x.Name()], depths[y.Name()]) })
	return &Diff{steps, p.refused, p}
}

// postponeHandovers puts last the removal of an egress's path, if a path with its FEC is being
// added that can take its sessions over, and none needs its label.
func postponeHandovers(steps []Step, depths map[string]int) {
	added, claimed := make(map[lspping.FEC]bool), make(map[path.Resource]bool)
	if len(steps) == 0 || steps[0].Action != Remove {
		return
	}
	for _, s := range steps {
		if s.New == nil || s.Action == Keep {
			continue
		}
		if s.Action == Add && s.New.In != nil {
			added[s.New.Incoming().Bottom()] = true
		}
		for _, c := range s.New.Claims() {
			claimed[c.Resource] = true
		}
	}
	for _, s := range steps {
		isEgress := s.Action == Remove && s.Old.In != nil && s.Old.Monitor == nil && s.Old.Server == ""
		if isEgress && added[s.Old.Incoming().Bottom()] && !slices.ContainsFunc(s.Old.Claims(), func(c path.Claim) bool { return claimed[c.Resource] }) {
			depths[s.Name()] = math.MaxInt
		}
	}
}

// stepsOf returns the steps of a wish, the removals first.
func stepsOf(running *path.Table, w *Wish) []Step {
	steps := make([]Step, 0, len(w.removals)+len(w.paths))
	for _, r := range w.removals {
		steps = append(steps, Step{Action: Remove, Old: r.path, Reason: r.reason})
	}
	for _, next := range w.paths {
		step := compare(cmp.Or(w.renames[next.Name], running.Named(next.Name)), next)
		step.Heir = w.heirs[next.Name]
		steps = append(steps, step)
	}
	return steps
}

// A planner first takes every step as granted, and then refuses those that do not fit. A
// refusal leaves the old path in place, which may be in the way of further steps.
type planner struct {
	running *path.Table
	granted map[string]*Step
	refused map[string]error
	claims  *claims
	// clients holds the steps whose new path has a server, by its name.
	clients map[string][]*Step
}

func (p *planner) propose(s *Step) {
	p.granted[s.Name()] = s
	if s.Action == Keep {
		return
	}
	if s.Old != nil {
		p.claims.release(s.Old)
	}
	if s.New != nil && s.New.Server != "" {
		p.clients[s.New.Server] = append(p.clients[s.New.Server], s)
	}
}

// final returns the path that a name will have, or nil.
func (p *planner) final(name string) *path.Path {
	if s := p.granted[name]; s != nil {
		return s.New
	}
	return p.running.Named(name)
}

// check refuses a step that does not fit with those that stand so far.
func (p *planner) check(node Node, s *Step) {
	switch {
	case p.granted[s.Name()] == nil, s.Action == Keep:
	case s.Action == Remove:
		p.checkRemoval(s)
	default:
		if err := p.checkPath(node, s.New); err != nil {
			p.refuse(s, err)
		}
	}
}

func (p *planner) checkRemoval(s *Step) {
	for _, client := range p.running.Clients(s.Old.Name) {
		if stays := p.final(client.Name); stays != nil && stays.Server == s.Old.Name {
			p.refuse(s, stillServes(s.Old.Name, client))
			return
		}
	}
}

func (p *planner) checkPath(node Node, next *path.Path) error {
	switch {
	case node.ReflectOnly && (next.Monitor != nil || next.Block):
		return fmt.Errorf("%w monitor %q: %s", path.ErrCannot, next.Name, OnlyReflects)
	case next.Reflect != nil && !next.IsPseudowire() && !node.Reflects:
		return fmt.Errorf("%w reflect on the LSP %q: port %d is opened only if the config itself reflects something", path.ErrCannot, next.Name, bfd.PortSeamless)
	case next.Server != "" && (p.final(next.Server) == nil || p.final(next.Server).Peer != nil):
		return doesNotFit(next, path.NoServer(next))
	}
	if misfit := next.AgainstTargets(node.Reflector.Targets); misfit != nil {
		return doesNotFit(next, misfit)
	}
	if misfit := p.claims.take(next); misfit != nil {
		return doesNotFit(next, misfit)
	}
	return nil
}

// refuse takes a step back, and with it every step that counted on it.
func (p *planner) refuse(s *Step, err error) {
	name := s.Name()
	if p.granted[name] == nil {
		return
	}
	delete(p.granted, name)
	p.refused[name] = err
	if s.New != nil {
		p.claims.drop(s.New)
	}
	if s.Old == nil {
		for _, client := range p.clients[name] {
			p.refuse(client, doesNotFit(client.New, path.NoServer(client.New)))
		}
		return
	}
	for _, loser := range p.claims.restore(s.Old) {
		if step := p.granted[loser.Path.Name]; step != nil {
			p.refuse(step, doesNotFit(loser.Path, loser.Against(s.Old)))
		}
	}
	if server := p.granted[s.Old.Server]; server != nil && server.Action == Remove {
		p.refuse(server, stillServes(s.Old.Server, s.Old))
	}
}

// settle refuses the steps that would close a circle of servers, or exceed the limit of paths.
// It returns how many servers lie beneath each new path, plus one.
func (p *planner) settle(steps []Step) map[string]int {
	for {
		granted, depths, count := len(p.granted), make(map[string]int), p.running.Len()
		for i := range steps {
			switch s := &steps[i]; {
			case p.granted[s.Name()] == nil:
			case s.Action == Remove:
				count--
			case s.Action == Add && count >= path.Max:
				p.refuse(s, doesNotFit(s.New, path.ErrTooMany))
			case s.Action == Add:
				count++
				fallthrough
			default:
				p.measure(s.New, depths)
			}
		}
		if len(p.granted) == granted {
			return depths
		}
	}
}

// measure notes the depth of a path and of its servers. If they form a circle, it refuses a step
// in that. The old path of that step may close the next circle, so it goes on from there.
func (p *planner) measure(top *path.Path, depths map[string]int) {
	// While a path is in way, depths holds its position there, as -1, -2 and so on.
	var way []*path.Path
	next := top
	for next != nil && depths[next.Name] <= 0 {
		if depths[next.Name] == 0 {
			way = append(way, next)
			depths[next.Name] = -len(way)
			next = p.final(next.Server)
			continue
		}
		start := -depths[next.Name] - 1
		broken := start + p.breakCircle(way[start:])
		for _, passed := range way[broken:] {
			delete(depths, passed.Name)
		}
		next, way = p.final(way[broken].Name), way[:broken]
	}
	depth := 0
	if next != nil {
		depth = depths[next.Name]
	}
	for _, passed := range slices.Backward(way) {
		depth++
		depths[passed.Name] = depth
	}
}

// breakCircle refuses a step that gave its path a new server, and returns that path's position.
// The running paths have no circle, so if there is no such step, an earlier refusal has already
// broken this one. It then returns 0, and the caller follows the servers again from there.
func (p *planner) breakCircle(circle []*path.Path) int {
	for i, member := range circle {
		if s := p.granted[member.Name]; s != nil && (s.Old == nil || s.Old.Server != member.Server) {
			p.refuse(s, carriesItself(member))
			return i
		}
	}
	return 0
}

func doesNotFit(p *path.Path, why *path.Misfit) error {
	return fmt.Errorf("%w add the path %q: %w", path.ErrCannot, p.Name, why)
}

func carriesItself(p *path.Path) error {
	return doesNotFit(p, &path.Misfit{Key: "server", Reason: fmt.Sprintf("through %q, the path would carry itself", p.Server)})
}

func stillServes(server string, client *path.Path) error {
	return fmt.Errorf("%w remove %q while it is the server of %q; tear its clients down first", path.ErrCannot, server, client.Name)
}
