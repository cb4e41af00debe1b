package link

import (
	"encoding/binary"
	"errors"
	"slices"

	"github.com/vishvananda/netlink/nl"
	"golang.org/x/sys/unix"
)

// An attribute is a field of an nftables message.
type attribute = *nl.RtAttr

func text(kind int, s string) attribute { return nl.NewRtAttr(kind, nl.ZeroTerminated(s)) }

func number(kind int, n uint32) attribute { return nl.NewRtAttr(kind, nl.BEUint32Attr(n)) }

func nest(kind int, children ...attribute) attribute {
	parent := nl.NewRtAttr(kind|unix.NLA_F_NESTED, nil)
	for _, child := range children {
		parent.AddChild(child)
	}
	return parent
}

func expression(name string, fields ...attribute) attribute {
	return nest(unix.NFTA_LIST_ELEM, text(unix.NFTA_EXPR_NAME, name), nest(unix.NFTA_EXPR_DATA, fields...))
}

// nftMessage creates something for both IP versions.
func nftMessage(kind int, fields ...attribute) []byte {
	request := nl.NewNetlinkRequest(unix.NFNL_SUBSYS_NFTABLES<<8|kind, unix.NLM_F_CREATE)
	request.AddData(&nl.Nfgenmsg{NfgenFamily: unix.NFPROTO_INET})
	for _, field := range fields {
		request.AddData(field)
	}
	return request.Serialize()
}

func batchMark(kind int) []byte {
	request := nl.NewNetlinkRequest(kind, 0)
	request.AddData(&nl.Nfgenmsg{ResId: networkOrder(unix.NFNL_SUBSYS_NFTABLES)})
	return request.Serialize()
}

// commit applies all the messages or none. The kernel does so before the send returns,
// and answers only with errors.
func commit(fd int, messages [][]byte) error {
	batch := slices.Concat(batchMark(unix.NFNL_MSG_BATCH_BEGIN), slices.Concat(messages...), batchMark(unix.NFNL_MSG_BATCH_END))
	if err := unix.Sendto(fd, batch, 0, &unix.SockaddrNetlink{Family: unix.AF_NETLINK}); err != nil {
		return err
	}
	var answer [unix.SizeofNlMsghdr + unix.SizeofNlMsgerr]byte
	switch _, _, err := unix.Recvfrom(fd, answer[:], unix.MSG_DONTWAIT); {
	case errors.Is(err, unix.EAGAIN):
		return nil
	case err != nil:
		return err
	default:
		return unix.Errno(-int32(binary.NativeEndian.Uint32(answer[unix.SizeofNlMsghdr:])))
	}
}
