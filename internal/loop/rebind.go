package loop

import (
	"github.com/lspoam/lspoam/bfd"
	"github.com/lspoam/lspoam/internal/multimap"
)

// Rebind changes where a session's packets arrive.
func (l *Loop) Rebind(local bfd.Discriminator, in In) {
	l.postFor(local, func(e *entry) {
		if e.Data.Bound && !e.Gone() {
			multimap.Remove(l.channels, e.Data.channel(), e)
			l.channels[in.channel()] = append(l.channels[in.channel()], e)
		}
		e.Data.In = in
	})
}
