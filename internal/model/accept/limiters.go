package accept

import (
	"container/list"
	"net/netip"
	"time"

	"golang.org/x/time/rate"
)

// maxLimiters bounds the memory that requests from many addresses can take.
const maxLimiters = 4096

// limiters has the request limits of the addresses that asked last. A new address always gets its
// own, in place of the one that has been silent longest. An address that asks often is therefore
// never forgotten, and stays limited.
type limiters struct {
	byAddress map[netip.Addr]*list.Element
	byUse     list.List // of *limiter, the latest first
}

type limiter struct {
	*rate.Limiter
	addr netip.Addr
}

func (ls *limiters) of(now time.Time, addr netip.Addr, perSecond int) *limiter {
	if e := ls.byAddress[addr]; e != nil {
		ls.byUse.MoveToFront(e)
		return limiterIn(e)
	}
	ls.makeRoom(now)
	if ls.byAddress == nil {
		ls.byAddress = make(map[netip.Addr]*list.Element)
	}
	l := &limiter{rate.NewLimiter(rate.Limit(perSecond), perSecond), addr}
	ls.byAddress[addr] = ls.byUse.PushFront(l)
	return l
}

// makeRoom also forgets the oldest limiters that have their whole burst again, as a new one would.
func (ls *limiters) makeRoom(now time.Time) {
	for e := ls.byUse.Back(); e != nil; e = ls.byUse.Back() {
		l := limiterIn(e)
		if ls.byUse.Len() < maxLimiters && l.TokensAt(now) < float64(l.Burst()) {
			return
		}
		ls.byUse.Remove(e)
		delete(ls.byAddress, l.addr)
	}
}

func limiterIn(e *list.Element) *limiter {
	l, _ := e.Value.(*limiter)
	return l
}
