package bundle

import (
	"slices"
	"strings"
	"testing"

	"github.com/vishvananda/netlink"
	"github.com/vishvananda/netlink/nl"
	"golang.org/x/sys/unix"
)

func TestNexthopIsWrittenWithItsLabelsOrItsMembers(t *testing.T) {
	attribute := func(kind int, value []byte) []byte { return nl.NewRtAttr(kind, value).Serialize() }
	start := slices.Concat([]byte{0, 0, 99, 0, 0, 0, 0, 0}, attribute(unix.NHA_ID, nl.Uint32Attr(7)))
	labels, err := (&netlink.MPLSEncap{Labels: []int{100, 200}}).Encode()
	if err != nil {
		t.Fatal(err)
	}
	for want, rest := range map[string][]byte{
		"group 8,256": attribute(unix.NHA_GROUP, append(nl.Uint32Attr(8), 255, 0, 0, 0)),
		"dev eth0 via 192.0.2.2 encap mpls 100/200": slices.Concat(
			attribute(unix.NHA_OIF, nl.Uint32Attr(2)), attribute(unix.NHA_GATEWAY, []byte{192, 0, 2, 2}),
			attribute(unix.NHA_ENCAP, labels), attribute(unix.NHA_ENCAP_TYPE, nl.Uint16Attr(nl.LWTUNNEL_ENCAP_MPLS))),
	} {
		var got strings.Builder
		(&kernel{names: map[int]string{2: "eth0"}}).writeNexthop(&got, slices.Concat(start, rest))
		if got.String() != "id 7 "+want+" proto 99 flags 0x0\n" {
			t.Errorf("got %q, want %q in it", &got, want)
		}
	}
}
