// Package domain is the MCS provider of T.125 clauses 10 to 13, for one domain,
// as a deterministic state machine.
//
// A [Machine] has no sockets, clock or goroutines. Its owner sets up a [Link]
// for each MCS connection and each local attachment, feeds it decoded PDUs
// through [Machine.Control] and [Machine.Data], and receives the output on the
// link's [Output] before the call returns. One goroutine at a time may use it.
//
// # Roles
//
// A machine is the top provider until its upward link is bound. The top decides
// each request and then applies the confirm or indication to its information
// base with the same code that a subordinate runs on receiving it.
//
// # Finding a clause
//
// Each handler's comment cites its clause, so a search for "11.21" finds the code for
// a ChannelJoinRequest. dispatch.go leads from each type of PDU to its handler. "The
// base" is the information base of clause 12: the users, channels and tokens that are
// in use in this provider's subtree.
//
// # Partners
//
// Providers that are partners outlive each other, as package partner explains. While all is well,
// journal.go, request.go and stamp.go keep the record, and enlist.go and proposal.go keep the roster.
// orphan.go, repair.go and rebuild.go follow a loss in that order, and move.go makes one on purpose.
// The owner of such a machine calls [Machine.Poll], and finds a parent when it is [Machine.Stranded].
//
// # Attachments
//
// An attachment is a downward link for one user. It keeps no information base,
// so it is told only what concerns its user:
//
//   - every DetachUserIndication, with purged users as rn-channel-purged;
//   - a PurgeChannelsIndication with the channels that it had joined, managed or
//     been admitted to;
//   - a PurgeTokensIndication with the tokens that it possessed, and then its own
//     detach.
//
// # Requests with no answer
//
// A request is ignored if its initiator is not on the link, or is being
// detached. Leave, disband, admit, expel and please have no confirm at all, and
// neither has a give whose donor releases the token first.
package domain
