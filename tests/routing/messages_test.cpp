// The wire format. The samples are frozen: released versions send them, so they must never be changed.
#include "routing/fixture.hpp"

namespace shoal::routing::test {
namespace {

const std::string any_signature = "a1b2c3d4" + std::string(120, '0');

Bytes unhex(std::string text) {
    std::erase(text, ' ');
    return from_hex(text).value();
}

/// Parses a message of one item, and checks that writing it gives the same bytes.
template <typename T>
T only_item(const Bytes& sample) {
    const Message message = parse_message(sample).value();
    Writer again;
    write(again, message.items.at(0));
    EXPECT_EQ(to_hex(again.view()), to_hex(sample));
    return std::get<T>(message.items[0]);
}

TEST(FrozenSamples, Header) {
    const Bytes sample = unhex("80 0c 0000002b 00000035 ac02 07 06");
    const Header header = parse_message(sample).value().header.value();
    EXPECT_EQ(std::tuple(header.sender, header.receiver, header.number, header.received, header.ahead),
              std::tuple(43, 53, 300, 7, 6));
    Writer again;
    write(again, header);
    EXPECT_EQ(again.take(), sample);
}

TEST(FrozenSamples, Record) {
    const Bytes sample = unhex("01 53 00010002 00 01 05 01 0a 00010003 03 a01f 0a e807" + any_signature);
    const auto record = only_item<Record>(sample);
    EXPECT_EQ(record.origin, peer);
    EXPECT_EQ(record.version, (Version{Sequence{5}, 0xa1b2c3d4}));
    const std::vector<ListedLink> links = parse_links(record).value();
    const auto& [to, cost, quality] = links.at(0);
    EXPECT_EQ(std::tuple(to, cost, quality.round_trip, quality.loss_percent, quality.bandwidth_kbit),
              std::tuple(third, Cost{3}, 4ms, 10, 1000));
    EXPECT_EQ(record_body(peer, 0, 1, Sequence{5}, link_fields(links)), Bytes(sample.begin() + 2, sample.end() - 64));
    EXPECT_EQ(as_text(signed_text(Statement::record, as_bytes("body"))), "\1body");
}

TEST(FrozenSamples, SummaryRequestAndLack) {
    const auto summary = only_item<Summary>(unhex("02 0a 00010002 03 05 a1b2c3d4"));
    EXPECT_EQ(std::tuple(summary.origin, summary.part, summary.version),
              std::tuple(peer, 3, Version{Sequence{5}, 0xa1b2c3d4}));
    EXPECT_EQ(only_item<RecordRequest>(unhex("03 05 00010002 03")).part, 3);
    EXPECT_EQ(only_item<Lack>(unhex("04 04 00020001")).signer, foreigner);
}

TEST(FrozenSamples, Landmarks) {
    const Bytes sample = unhex("05 4e 09 04 00020001 0000002a 01 06 07 08" + any_signature);
    const auto [distance, claim, bytes] = only_item<LandmarkUpdate>(sample);
    EXPECT_EQ(distance, (Distance{Cost{9}, 4}));
    EXPECT_EQ(std::tuple(claim.landmark, claim.id, claim.term, claim.claimed_weight, claim.weight, claim.sequence),
              std::tuple(foreigner, 42, 1, 6, 7, Sequence{8}));
    EXPECT_EQ(claim_body(claim), to_bytes(bytes.first(12)));
    EXPECT_EQ(only_item<LandmarkDistance>(unhex("06 04 0002 09 04")).distance, distance);
    EXPECT_FALSE(only_item<LandmarkDistance>(unhex("06 02 0002")).distance.finite());
    const auto request = only_item<SequenceRequest>(unhex("07 07 0002 0000002a 09"));
    EXPECT_EQ(std::tuple(request.group, request.id, request.at_least), std::tuple(Group{2}, 42, Sequence{9}));
}

TEST(FrozenSamples, Drifters) {
    const Bytes sample = unhex("08 4b 09 04 00020001 0000002a 08" + any_signature);
    const auto [distance, registration, bytes] = only_item<DrifterUpdate>(sample);
    EXPECT_EQ(std::tuple(registration.drifter, registration.boot, registration.sequence),
              std::tuple(foreigner, 42, Sequence{8}));
    EXPECT_EQ(registration_body(registration), to_bytes(bytes.first(9)));
    EXPECT_EQ(only_item<DrifterRetraction>(unhex("09 04 00020001")).drifter, foreigner);
    EXPECT_EQ(only_item<DrifterConflict>(unhex("0a 49 00020001 0000002a 08" + any_signature)).registration.boot, 42);
}

TEST(Messages, UnknownItemsAndFieldsAreSkippedUnlessEssential) {
    EXPECT_EQ(parse_message(unhex("7f 02 ffff  04 06 00020001 ffff")).value().items.size(), 1);
    EXPECT_FALSE(parse_message(unhex("ff 02 ffff  04 04 00020001")));
    only_item<DrifterConflict>(unhex("0a 4c 00020001 0000002a 08 7f01ff" + any_signature));
    const Bytes essential = unhex("0a 4c 00020001 0000002a 08 ff01ff" + any_signature);
    EXPECT_TRUE(std::get<DrifterConflict>(parse_message(essential).value().items.at(0)).bytes.empty());
}

TEST(Messages, ARecordWithAnUnknownFieldIsUsedAndPassedOnWhole) {
    Bench bench;
    const Bytes fields =
        Writer().field(9, as_bytes("later")).bytes(link_fields(std::array{ListedLink{us, Cost{1}}})).take();
    const Bytes record = signed_by(peer, Statement::record, record_body(peer, 0, 1, Sequence{1}, fields));
    bench.say_record(record);
    EXPECT_TRUE(bench.router.lookup(peer, false));
    bench.say({RecordRequest{peer, 0}});
    EXPECT_EQ(to_bytes(bench.last<Record>().value().bytes), record);
}

TEST(Messages, ARecordWithAFreeLinkOrALinkToItselfIsRefusedAlone) {
    for (const ListedLink& link : {ListedLink{us, Cost{0}}, ListedLink{peer, Cost{1}}, ListedLink{us, unreachable}}) {
        Bench bench;
        bench.say_record(
            signed_by(peer, Statement::record, record_body(peer, 0, 1, Sequence{1}, link_fields(std::array{link}))));
        EXPECT_EQ(bench.router.counters().malformed, 1);
        EXPECT_EQ(bench.verified, 0);
    }
}

TEST(Messages, OneCutShortIsMalformedAndAnItemCutShortIsUnreadable) {
    const Bytes sample = unhex("05 4e 09 04 00020001 0000002a 01 06 07 08" + any_signature);
    for (std::size_t size = 1; size < sample.size(); ++size) {
        Bytes cut(sample.begin(), sample.begin() + static_cast<std::ptrdiff_t>(size));
        EXPECT_FALSE(parse_message(cut)) << size;
        if (size < 2) continue;
        cut[1] = static_cast<std::uint8_t>(size - 2);
        const Message message = parse_message(cut).value();
        EXPECT_TRUE(message.items.empty() && message.unreadable == 1) << size;
    }
}

}  // namespace
}  // namespace shoal::routing::test
