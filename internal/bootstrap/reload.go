package bootstrap

import (
	"cmp"
	"fmt"
	"maps"
	"slices"

	"github.com/lspoam/lspoam/bfd"
	"github.com/lspoam/lspoam/internal/config"
	"github.com/lspoam/lspoam/internal/dataplane/reflector"
	"github.com/lspoam/lspoam/internal/model/accept"
	"github.com/lspoam/lspoam/internal/model/drop"
	"github.com/lspoam/lspoam/internal/model/event"
	"github.com/lspoam/lspoam/internal/model/path"
	"github.com/lspoam/lspoam/oamtlv"
)

// Vet says why a config's paths do not fit among those that came otherwise, if so.
func (a *Agent) Vet(next *config.Config) error {
	table := path.NewTable(&next.Node.Identity)
	for _, p := range next.Paths {
		if old := a.paths.Named(p.Name); old != nil && old.Source != "" {
			return ownedByAnother(old)
		}
		table.Add(p)
	}
	var others []*path.Path
	for _, p := range a.unconfigured() {
		if table.Named(p.Name) != nil {
			continue // the config takes it over
		}
		rekeyed, err := p.WithKeys(next.Keys)
		if err != nil && !a.isLearned(p) {
			return fmt.Errorf("the path %q, which is not in the config, would lose its key: %w", p.Name, err)
		}
		table.Add(rekeyed)
		others = append(others, rekeyed)
	}
	for _, p := range others {
		if err := admitsInPlaceOf(table, p, p, next.Reflector.Targets); err != nil {
			return fmt.Errorf("the path %q, which is not in the config, would not fit: %w", p.Name, err)
		}
	}
	return nil
}

func (a *Agent) unconfigured() []*path.Path {
	all := slices.DeleteFunc(slices.Collect(a.paths.All()), func(p *path.Path) bool { return p.Configured })
	slices.SortFunc(all, func(x, y *path.Path) int { return cmp.Compare(x.Name, y.Name) })
	return all
}

// isLearned is for the paths whose monitor comes from the config by way of FRR.
func (a *Agent) isLearned(p *path.Path) bool {
	return p.Source == config.LDPSource && a.Config.LDP != nil
}

// Reconfigure applies a config that has been vetted, and whose paths are given apart. It
// also names the paths of AddPath that the config has taken over.
func (a *Agent) Reconfigure(next *config.Config, paths []*path.Path) (u Update, adopted []string) {
	before := a.Config
	others := slices.DeleteFunc(a.unconfigured(), a.isLearned)
	a.Config, a.Router.Node, a.meter.Answers, a.vetted = next, &next.Node, next.Accept.Measure, true
	defer func() { a.vetted = false }()
	a.gate.SetPolicy(&next.Accept)
	a.Loop.SetAccept(&next.Accept)
	a.Loop.UpdateReflector(func(r *reflector.Reflector, now bfd.Instant) { r.SetPolicy(now, &next.Reflector) })
	if next.Node.RequestRate != before.Node.RequestRate {
		clear(a.pacers)
		a.surveyor.pacer = newTracePacer(next.Node.RequestRate)
	}

	wanted := make(map[string]*path.Path)
	for _, p := range paths {
		wanted[p.Name] = p
		if old := a.paths.Named(p.Name); old != nil && !old.Configured {
			old.Configured, adopted = true, append(adopted, p.Name)
		}
	}
	a.reconsiderStandIns()
	a.renamePeers(wanted)
	u = a.setPaths(owner{configured: true}, wanted)
	for _, p := range others {
		if rekeyed, _ := p.WithKeys(next.Keys); wanted[p.Name] == nil {
			if err := a.changePath(p, rekeyed, &u); err != nil {
				u.Refused[p.Name] = err
			}
		}
	}
	for _, t := range before.Reflector.Targets {
		a.syncTarget(&path.Path{Reflect: &t})
	}
	for _, s := range a.live() {
		if s.egress != nil {
			a.reconsider(s, before)
		}
		if !s.retired && next.AdminDownGrace != before.AdminDownGrace {
			a.updateDefects(s)
		}
	}
	return u, adopted
}

// renamePeers keeps the session of a peer whose name changes only because another peer
// with its address comes or goes.
func (a *Agent) renamePeers(wanted map[string]*path.Path) {
	names := make(map[path.Peer]string)
	for p := range maps.Values(wanted) {
		if p.Peer != nil {
			names[*p.Peer] = p.Name
		}
	}
	for _, s := range a.live() {
		if p := s.path(); p.Peer != nil && wanted[p.Name] == nil && names[*p.Peer] != "" && a.paths.Named(names[*p.Peer]) == nil {
			a.publishWhy(event.Removed, s, "it goes on as "+names[*p.Peer])
			a.paths.Remove(p)
			a.Keep(p.Name, nil)
			p.Name = names[*p.Peer]
			a.paths.Add(p)
			a.publish(event.Added, s)
			a.keep(p)
		}
	}
}

// reconsider holds a session that another node asked for against a new accept section and
// new keys. What was negotiated waits for the next request.
func (a *Agent) reconsider(s *session, before *config.Config) {
	switch key := a.wantedKey(s); {
	case !a.gate.Allows(s.egress.source):
		a.retire(s, "its source is no longer in accept.from")
		return
	case !a.mayUse(s, key):
		a.retire(s, "the config now wants another kind of authentication")
		return
	case key != s.key:
		a.rollKey(s, key)
	}
	if s.dialect == oamtlv.RFC5884 && (a.gate.MinInterval != before.Accept.MinInterval || a.gate.DetectMult != before.Accept.DetectMult) {
		agreed := s.agreed
		agreed.Timers = a.timersForRFC5884()
		if a.exchangeLoad(s, &agreed) && a.apply(s, agreed) {
			a.publish(event.Agreed, s)
		}
	}
}

// wantedKey returns the key that the config has for an egress's session. One that is no
// longer there stays, until the ingress names another.
func (a *Agent) wantedKey(s *session) *bfd.Key {
	if tied := cmp.Or(s.path().In.Key, a.gate.KeyFor(s.egress.source)); tied != nil || s.key == nil || s.key == bfd.IntegrityKey() {
		return cmp.Or(tied, s.key)
	}
	return cmp.Or(a.Config.Keys[s.key.ID()], s.key)
}

func (a *Agent) mayUse(s *session, key *bfd.Key) bool {
	return path.CanRoll(s.key, key) && (!a.gate.RequireAuth || key != nil && key != bfd.IntegrityKey())
}

func (a *Agent) exchangeLoad(s *session, next *oamtlv.Agreement) bool {
	return a.gate.Exchange(s.egress.source, accept.LoadOf(&s.agreed), accept.LoadOf(next)) == drop.None
}
