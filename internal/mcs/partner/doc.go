// Package partner has what providers keep and tell each other, so that their tree can lose
// any one of them. Package domain acts on it. Nothing here has a socket or a clock.
//
// 13.6 has a provider that loses its upward connection drop its whole subtree, because it
// cannot know what became of the PDUs that were under way. Partners can know:
//
//   - The top provider numbers its decisions, and every partner keeps the latest in a
//     [Journal]. A partner keeps each request of its own terminals until the journal shows it.
//   - The first partner that reliable data passes stamps it, and keeps it in a [Store] until
//     all its receivers have it. The top stamps uniform data again, and its receivers keep it too.
//     Each partner's [Marks] say which of that it is not owed.
//   - The journal gives every partner the same [Roster] of partners and users.
//
// Entries and stamps are ticks of one logical clock, so an answer always has a greater tick
// than its question.
//
// # A repair
//
// An orphan, which has lost its parent, calls one that [Roster.Parents] names, or else leads the
// repair. The leader, which is the top if that lives, then runs a [Round] over the whole tree:
//
//	Freeze  down  each partner holds its terminals' input
//	Report  up    each sends what it has kept, behind all the data that it has sent
//	Replay  down  the union of that, in the order of its ticks; each applies what it lacks
//	Base    up    each sends its own part of the information base, for those above it to adopt
//	Thaw    down  the users who are left over are detached, and all go on
//
// A further loss starts the round again. A planned move is the same, with no one lost.
//
// Each Replay begins an epoch, and only partners of one epoch repair a tree together. So those who
// have missed one become a domain of their own, and each side is told that the other's users have
// detached.
package partner
