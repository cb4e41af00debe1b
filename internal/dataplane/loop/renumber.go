package loop

import (
	"slices"

	"github.com/lspoam/lspoam/bfd"
	"github.com/lspoam/lspoam/mpls"
)

// This file lets a path's packets come under more than one label while its label changes.

// A renumbering is a label that has taken the place of others.
type renumbering struct {
	former []mpls.Label
	// heard says that a frame has come under the new label, and waiting holds the sessions that have had none.
	heard   bool
	waiting map[bfd.Discriminator]bool
}

// A LabelGroup is the same for all labels that are bound to one FEC. It is zero for a FEC with one label.
type LabelGroup uint64

type labelChanges struct {
	byNew  map[mpls.Label]*renumbering
	newOf  map[mpls.Label]mpls.Label // by former label
	groups map[channel]LabelGroup
	// incomplete says that the node is still adding its paths, after a planned restart.
	incomplete bool
}

func newLabelChanges() labelChanges {
	return labelChanges{byNew: make(map[mpls.Label]*renumbering), newOf: make(map[mpls.Label]mpls.Label), groups: make(map[channel]LabelGroup)}
}

// SetFormerLabels has a frame under one of those labels read as if it had come under next. With
// none, that ends. In the same step it binds those sessions to next, so no packet falls between.
func (l *Loop) SetFormerLabels(next mpls.Label, former []mpls.Label, sessions []bfd.Discriminator) {
	l.post(func() {
		c := &l.labelChanges
		if before := c.byNew[next]; before != nil {
			for _, label := range before.former {
				if c.newOf[label] == next {
					delete(c.newOf, label)
				}
			}
			delete(c.byNew, next)
			l.recheck()
		}
		if len(former) == 0 {
			return
		}
		r := &renumbering{former: former, waiting: make(map[bfd.Discriminator]bool)}
		c.byNew[next] = r
		for _, label := range former {
			c.newOf[label] = next
		}
		for _, local := range sessions {
			if e := l.engine.Lookup(local); e != nil {
				l.rebind(e, In{Label: next})
				r.waiting[local] = true
			}
		}
	})
}

// InUse reports for each new label of SetFormerLabels whether packets have arrived under it, for
// each of its sessions that is Up.
func (l *Loop) InUse(labels []mpls.Label) []bool {
	all := make([]bool, 0, len(labels))
	for chunk := range slices.Chunk(labels, statusesPerCommand) {
		l.call(func() {
			for _, label := range chunk {
				r := l.labelChanges.byNew[label]
				all = append(all, r != nil && r.heard && !l.anyExpectsPackets(r.waiting))
			}
		})
	}
	return all
}

// anyExpectsPackets leaves out a source, whose sink is quiet.
func (l *Loop) anyExpectsPackets(sessions map[bfd.Discriminator]bool) bool {
	for local := range sessions {
		if e := l.engine.Lookup(local); e != nil && e.State() == bfd.Up && e.Mode() != bfd.Source {
			return true
		}
	}
	return false
}

// renumber puts the new label in the place of each former one, down to the first that does not end here.
func (l *Loop) renumber(a *arrival) {
	for i := range a.Labels {
		label := &a.Labels[i].Label
		next, isFormer := l.labelChanges.newOf[*label]
		switch r := l.labelChanges.byNew[*label]; {
		case a.IsEntropyLabel(i), *label == mpls.EntropyIndicator, label.AlwaysPopped():
		case isFormer:
			*label, a.renumbering = next, nil
		case r != nil:
			r.heard, a.renumbering = true, r
		case !l.labels.has(*label):
			return
		}
	}
}

// SetLabelsIncomplete says whether sessions are being resumed before all labels are known.
func (l *Loop) SetLabelsIncomplete(incomplete bool) {
	l.post(func() { l.labelChanges.incomplete = incomplete; l.recheck() })
}

// mayHaveTwin reports whether a packet from a session's own peer may be on a twin path that has yet to be added.
func (l *Loop) mayHaveTwin(e *entry, a *arrival) bool {
	return l.labelChanges.incomplete && e != nil && e.Data.Asked && e.State() == bfd.Up && e.Remote() == a.packet.My
}

// cameOnTwin reports whether a packet for a session that its ingress asked for has come on
// another path with the same FEC, which is to take the session over. One that has such a session
// already, or a provisioned one, is a parallel LSP.
func (l *Loop) cameOnTwin(w *wire, a *arrival) bool {
	group := l.labelChanges.groups[a.channel()]
	if !w.Asked || group == 0 || group != l.labelChanges.groups[w.channel()] {
		return false
	}
	for other := range l.channels.All(a.channel()) {
		if (other.Data.Asked || other.Data.Provisioned) && !other.Gone() && !l.isRetired(other) {
			return false
		}
	}
	return true
}
