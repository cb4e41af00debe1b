package config

import (
	"encoding/hex"
	"math"

	"github.com/lspoam/lspoam/internal/model/path"
	"github.com/lspoam/lspoam/lspping"
	"github.com/lspoam/lspoam/mpls"
)

// l2tpPort is the UDP port of RFC 3931.
const l2tpPort = 1701

// readL2TPSession reads the keys that in and out have on an L2TPv3 path.
func readL2TPSession(m *mapping, isL2TP bool) path.L2TPSession {
	id, cookie := m.get("session"), m.get("cookie")
	for _, v := range [...]value{id, cookie} {
		if v.set && !isL2TP {
			v.fail("it is for a path whose fec is l2tp")
		}
	}
	if !isL2TP {
		return path.L2TPSession{}
	}
	if !id.set {
		id.fail("it is missing")
	}
	text, isText := cookie.raw.(string)
	value, err := hex.DecodeString(text)
	if cookie.set && (!isText || err != nil || len(value) != 4 && len(value) != 8) {
		cookie.fail("it is 8 or 16 hexadecimal digits")
	}
	return path.L2TPSession{ID: uint32(id.number(1, 1, math.MaxUint32)), Cookie: string(value)}
}

func makeL2TP(p *path.Path, in, out value) {
	for _, side := range [...]value{in, out} {
		if !side.set {
			side.fail("it is missing; an L2TPv3 session has both sides")
		}
	}
	if !in.set || !out.set {
		p.In, p.Out = &path.In{}, &path.Out{L2TP: path.L2TPSession{ID: 1}}
	}
	p.FEC, p.In.Label = lspping.FECStack{lspping.Nil{Label: mpls.ImplicitNull}}, mpls.ImplicitNull
}
