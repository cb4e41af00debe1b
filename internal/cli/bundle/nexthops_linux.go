package bundle

import (
	"context"
	"encoding/binary"
	"fmt"
	"io"
	"net"
	"slices"
	"strings"

	"github.com/vishvananda/netlink"
	"github.com/vishvananda/netlink/nl"
	"golang.org/x/sys/unix"
)

// The sizes of struct nhmsg and struct nexthop_grp.
const nexthopHeaderSize, groupEntrySize = 8, 8

// writeNexthops writes the nexthop objects of all programs.
func (k *kernel) writeNexthops(_ context.Context, w io.Writer) error {
	request := nl.NewNetlinkRequest(unix.RTM_GETNEXTHOP, unix.NLM_F_DUMP)
	request.AddRawData(make([]byte, nexthopHeaderSize))
	count := 0
	err := request.ExecuteIter(unix.NETLINK_ROUTE, unix.RTM_NEWNEXTHOP, func(message []byte) bool {
		if count++; count <= maxRoutes && len(message) >= nexthopHeaderSize {
			k.writeNexthop(w, message)
		}
		return count <= maxRoutes
	})
	if count > maxRoutes {
		return fmt.Errorf("only the first %d nexthops are listed", maxRoutes)
	}
	return err
}

func (k *kernel) writeNexthop(w io.Writer, message []byte) {
	number := binary.NativeEndian.Uint32
	attributes, _ := nl.ParseRouteAttr(message[nexthopHeaderSize:]) // the kernel wrote them
	isMPLS := false
	for _, a := range attributes {
		isMPLS = isMPLS || a.Attr.Type == unix.NHA_ENCAP_TYPE && binary.NativeEndian.Uint16(a.Value) == nl.LWTUNNEL_ENCAP_MPLS
	}
	for _, a := range attributes {
		switch a.Attr.Type &^ unix.NLA_F_NESTED {
		case unix.NHA_ID:
			fmt.Fprint(w, "id ", number(a.Value))
		case unix.NHA_GROUP:
			var members []string
			for entry := range slices.Chunk(a.Value, groupEntrySize) {
				members = append(members, fmt.Sprintf("%d,%d", number(entry), int(entry[5])<<8+int(entry[4])+1)) // its id and weight
			}
			writeIfSet(w, "group", strings.Join(members, "/"))
		case unix.NHA_GROUP_TYPE:
			fmt.Fprint(w, " type ", binary.NativeEndian.Uint16(a.Value))
		case unix.NHA_BLACKHOLE:
			fmt.Fprint(w, " blackhole")
		case unix.NHA_OIF:
			writeIfSet(w, "dev", k.names[int(number(a.Value))])
		case unix.NHA_GATEWAY:
			writeIfSet(w, "via", net.IP(a.Value).String())
		case unix.NHA_ENCAP:
			var labels netlink.MPLSEncap
			if isMPLS && labels.Decode(a.Value) == nil {
				writeIfSet(w, "encap mpls", labels.String())
			}
		}
	}
	fmt.Fprintf(w, " proto %d flags %#x\n", message[2], number(message[4:]))
}
