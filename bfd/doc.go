// Package bfd implements Bidirectional Forwarding Detection (RFC 5880) in
// asynchronous mode, with the additions of RFC 6428 for MPLS-TP, and Seamless BFD
// (RFC 7880). It knows no transport: the caller frames each packet.
//
// A Session is a plain value with no goroutine, timer, lock or clock. A packet
// or the time goes in; a packet and the next deadline come out.
//
// An Engine runs many sessions from one timing wheel. One goroutine owns it and
// all its sessions, and repeats three steps:
//
//  1. Hand each packet that has arrived to Receive.
//  2. Call Advance, which declares timeouts and sends what is due.
//  3. Sleep until the instant that Advance returned, or until a packet arrives.
//
// The engine talks back through a Host, on that same goroutine. Nothing here
// blocks, and nothing allocates once the sessions exist. No type in this
// package is safe for concurrent use, apart from Key, which never changes.
package bfd
