package loop

import (
	"cmp"
	"slices"
	"time"

	"github.com/lspoam/lspoam/bfd"
	"github.com/lspoam/lspoam/internal/model/drop"
	"github.com/lspoam/lspoam/internal/model/event"
)

// stampShift makes a packetSummary's time wrap after about 19 hours.
const stampShift = 14

// A packetSummary has the fields that differ among a session's packets. Version zero marks an unused one.
type packetSummary struct {
	stamp               uint32
	versionAndDiag      byte
	stateAndFlags, mult byte
	dropped             drop.Reason
}

// packetHistory holds the last packets in one direction while the session was Up, newest first.
type packetHistory [3]packetSummary

func (g *packetHistory) add(now bfd.Instant, packet []byte) {
	*g = packetHistory{{uint32(now >> stampShift), packet[0], packet[1], packet[2], drop.None}, g[0], g[1]}
}

// repeat is for a packet that the kernel engine has moved. It is as the newest that was not dropped.
func (g *packetHistory) repeat(at bfd.Instant) {
	for _, last := range g {
		if last.dropped == drop.None {
			last.stamp, last.stateAndFlags = uint32(at>>stampShift), last.stateAndFlags&^byte(bfd.Poll|bfd.Final)
			*g = packetHistory{last, g[0], g[1]}
			return
		}
	}
}

// Recent holds a session's last packets, as they were when it was reported.
type Recent struct {
	sent, received packetHistory
	stamp          uint32
}

// Packets returns them, oldest first.
func (r *Recent) Packets() (all []event.RecentPacket) {
	for i, g := range append(r.sent[:], r.received[:]...) {
		if g.versionAndDiag != 0 {
			all = append(all, event.RecentPacket{
				Age: time.Duration(r.stamp-g.stamp) << stampShift, Sent: i < len(r.sent), Diag: bfd.Diag(g.versionAndDiag & 0x1f),
				State: bfd.State(g.stateAndFlags >> 6), Flags: bfd.Flags(g.stateAndFlags & 0x3f), DetectMult: g.mult, Dropped: g.dropped,
			})
		}
	}
	slices.Reverse(all)
	slices.SortStableFunc(all, func(x, y event.RecentPacket) int { return cmp.Compare(y.Age, x.Age) })
	return all
}
