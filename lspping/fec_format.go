package lspping

import (
	"fmt"
	"math"
	"strings"

	"github.com/lspoam/lspoam/mpls"
)

// stackSeparator joins the FECs of a stack. A shell leaves it alone.
const stackSeparator = "+"

func (s FECStack) String() string {
	texts := make([]string, len(s))
	for i, f := range s {
		texts[i] = f.String()
	}
	return strings.Join(texts, stackSeparator)
}

func (f LDP) String() string        { return "ldp:" + f.Prefix.String() }
func (f BGP) String() string        { return "bgp:" + f.Prefix.String() }
func (f Generic) String() string    { return "generic:" + f.Prefix.String() }
func (f VPN) String() string        { return fmt.Sprintf("vpn:rd=%s,prefix=%s", f.RD, f.Prefix) }
func (f Nil) String() string        { return fmt.Sprintf("nil:%d", uint32(f.Label)) }
func (f UnknownFEC) String() string { return fmt.Sprintf("unknown:type=%d,value=%x", f.Type, f.Value) }

func (f RSVP) String() string {
	return fmt.Sprintf("rsvp:endpoint=%s,tunnel=%d,ext=%s,sender=%s,lsp=%d",
		f.Endpoint, f.Tunnel, f.ExtendedTunnel, f.Sender, f.LSP)
}

func (f L2VPN) String() string {
	return fmt.Sprintf("l2vpn:rd=%s,src-ve=%d,dst-ve=%d,type=%d", f.RD, f.SrcVE, f.DstVE, f.Type)
}

func (f PWID) String() string {
	return fmt.Sprintf("pwid:src=%s,dst=%s,id=%d,type=%d", f.Src, f.Dst, f.ID, f.Type)
}

func (f GeneralizedPW) String() string {
	return fmt.Sprintf("genpw:src=%s,dst=%s,type=%d,agi=%s,saii=%s,taii=%s", f.Src, f.Dst, f.Type, f.AGI, f.SAII, f.TAII)
}

func (f StaticLSP) String() string {
	return fmt.Sprintf("static-lsp:%s,src-tunnel=%d,%s,dst-tunnel=%d,lsp=%d",
		formatNode("src", f.Src), f.SrcTunnel, formatNode("dst", f.Dst), f.DstTunnel, f.LSP)
}

func (f StaticPW) String() string {
	return fmt.Sprintf("static-pw:service=%d,%s,src-ac=%d,%s,dst-ac=%d",
		f.Service, formatNode("src", f.Src), f.SrcAC, formatNode("dst", f.Dst), f.DstAC)
}

func formatNode(end string, n mpls.Node) string {
	if n.Global == 0 {
		return fmt.Sprintf("%s=%s", end, n.ID)
	}
	return fmt.Sprintf("%s-global=%d,%s=%s", end, n.Global, end, n.ID)
}

func (a Attachment) String() string { return fmt.Sprintf("%d:%x", a.Type, a.Value) }

// The route distinguisher types of RFC 4364 section 4.2.
const (
	rdShortAS = 0
	rdAddress = 1
	rdLongAS  = 2
)

// String uses hexadecimal where ADMINISTRATOR:NUMBER would read back as another value.
func (rd RouteDistinguisher) String() string {
	typ, long := rd>>48, uint32(rd>>16)
	switch {
	case typ == rdShortAS:
		return fmt.Sprintf("%d:%d", uint16(rd>>32), uint32(rd))
	case typ == rdAddress:
		return fmt.Sprintf("%s:%d", mpls.NodeID(long), uint16(rd))
	case typ == rdLongAS && long > math.MaxUint16:
		return fmt.Sprintf("%d:%d", long, uint16(rd))
	default:
		return fmt.Sprintf("0x%016x", uint64(rd))
	}
}
