package drop

// A Discard is why a peer's packet was dropped. It serves only to tell the operator.
type Discard struct {
	// Value is the field at fault: Your Discriminator for NoSession, the label for
	// ForeignLabel, and the channel type for UnknownChannel. For UDPChecksum it is
	// zero if the checksum was.
	Value  uint32
	Reason Reason
}
