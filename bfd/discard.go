package bfd

// A Discard is the rule of RFC 5880 section 6.8.6 or 6.7 that a packet broke.
// It is not an error value, so that a flood of bad packets allocates nothing.
type Discard uint8

// Discards, in the order in which they are checked.
const (
	Accepted Discard = iota
	DiscardVersion
	DiscardLength
	DiscardDetectMult
	DiscardMultipoint
	DiscardMyDiscriminator
	DiscardYourDiscriminator
	DiscardAuthUnexpected
	DiscardAuthMissing
	DiscardAuthType
	DiscardAuthKeyID
	DiscardAuthLength
	DiscardAuthSequence
	DiscardAuthSecret
	DiscardAdminDown
	// DiscardDemand is for the D bit of RFC 7880, which only a request has.
	DiscardDemand
)

var discardNames = [...]string{
	Accepted:                 "accepted",
	DiscardVersion:           "version",
	DiscardLength:            "length",
	DiscardDetectMult:        "zero-detect-mult",
	DiscardMultipoint:        "multipoint",
	DiscardMyDiscriminator:   "zero-my-discriminator",
	DiscardYourDiscriminator: "zero-your-discriminator",
	DiscardAuthUnexpected:    "auth-unexpected",
	DiscardAuthMissing:       "auth-missing",
	DiscardAuthType:          "auth-type",
	DiscardAuthKeyID:         "auth-key-id",
	DiscardAuthLength:        "auth-length",
	DiscardAuthSequence:      "auth-sequence",
	DiscardAuthSecret:        "auth-secret",
	DiscardAdminDown:         "admin-down",
	DiscardDemand:            "demand",
}

func (d Discard) String() string {
	if int(d) < len(discardNames) {
		return discardNames[d]
	}
	return "unknown"
}
