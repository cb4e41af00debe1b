// Package integration holds only tests. They run the real binary, on loopback
// and in network namespaces of their own, and check its packets with tshark.
//
// A test that lacks a tool or a privilege skips and names it. With
// LSPOAM_TEST_STRICT set, as in CI, it fails instead.
package integration
