package control

import (
	"context"
	"encoding/hex"

	api "github.com/lspoam/lspoam/api/lspoam/v1"
)

// hiddenCookie stands for an L2TPv3 cookie, which is a secret, in a path that is listed or given back.
const hiddenCookie = "hidden"

func hideCookies(p *api.Path) {
	if p.GetIn().GetCookie() != "" {
		p.In.Cookie = hiddenCookie
	}
	if p.GetOut().GetCookie() != "" {
		p.Out.Cookie = hiddenCookie
	}
}

// restoreCookies undoes hideCookies, from the running path of that name. If that has no cookie
// the word stays, and the path is refused.
func (s *service) restoreCookies(ctx context.Context, p *api.Path) error {
	in, out := p.GetIn().GetCookie() == hiddenCookie, p.GetOut().GetCookie() == hiddenCookie
	if !in && !out {
		return nil
	}
	running, err := s.stored.Path(ctx, p.GetName())
	if running == nil || !running.IsL2TP() {
		return withCode(err)
	}
	if cookie := running.In.L2TP.Cookie; in && cookie != "" {
		p.In.Cookie = hex.EncodeToString([]byte(cookie))
	}
	if cookie := running.Out.L2TP.Cookie; out && cookie != "" {
		p.Out.Cookie = hex.EncodeToString([]byte(cookie))
	}
	return nil
}
