package inventory

import (
	"cmp"

	"github.com/lspoam/lspoam/internal/model/multimap"
	"github.com/lspoam/lspoam/internal/model/path"
)

// claims knows who will use each label, section, L2TPv3 session and S-BFD discriminator.
// All the users of one agree, so a newcomer is compared with only one of them.
type claims struct {
	running *path.Table
	// released holds the running paths that are to be changed or removed.
	released map[*path.Path]bool
	// staying caches a running user that is not released, or nil if there is none.
	staying map[path.Resource]*path.Path
	// taken holds the new users.
	taken multimap.Map[path.Resource, *path.Path]
}

func newClaims(running *path.Table) *claims {
	return &claims{running: running, released: make(map[*path.Path]bool), staying: make(map[path.Resource]*path.Path)}
}

// release gives up the claims of a running path. It must come before any take.
func (c *claims) release(old *path.Path) { c.released[old] = true }

// take grants all the claims of a new path, or says why not.
func (c *claims) take(next *path.Path) *path.Misfit {
	wanted := next.Claims()
	for _, claim := range wanted {
		if user := cmp.Or(c.stayingUser(claim.Resource), c.taken.First(claim.Resource)); user != nil {
			if misfit := claim.Against(user); misfit != nil {
				return misfit
			}
		}
	}
	for _, claim := range wanted {
		c.taken.Add(claim.Resource, next)
	}
	return nil
}

func (c *claims) stayingUser(r path.Resource) *path.Path {
	user, known := c.staying[r]
	if known {
		return user
	}
	for p := range c.running.Claimants(r) {
		if !c.released[p] {
			user = p
			break
		}
	}
	c.staying[r] = user
	return user
}

// drop undoes take, if that succeeded.
func (c *claims) drop(next *path.Path) {
	for _, claim := range next.Claims() {
		c.taken.Remove(claim.Resource, next)
	}
}

// restore undoes release, and returns the claims of new paths that must now give way.
func (c *claims) restore(old *path.Path) (losers []path.Claim) {
	delete(c.released, old)
	for _, claim := range old.Claims() {
		c.staying[claim.Resource] = old
		if first := c.taken.First(claim.Resource); first == nil || claim.Against(first) == nil {
			continue
		}
		for loser := range c.taken.All(claim.Resource) {
			losers = append(losers, path.Claim{Resource: claim.Resource, Path: loser})
		}
	}
	return losers
}
