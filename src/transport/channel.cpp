#include "transport/channel.hpp"

#include <openssl/err.h>
#include <openssl/x509.h>

#include "shoal/crypto/keys.hpp"

namespace shoal::transport {
namespace {

asio::ssl::context make_tls_context(asio::ssl::context::method side) {
    // This may run on the packet thread, which reads no file.
    OPENSSL_init_ssl(OPENSSL_INIT_NO_LOAD_CONFIG, nullptr);
    asio::ssl::context context(side);
    SSL_CTX* native = context.native_handle();
    SSL_CTX_set_min_proto_version(native, TLS1_2_VERSION);
    // None of these is of use, and each would let a stranger cause work or have something remembered.
    SSL_CTX_set_options(native, SSL_OP_NO_RENEGOTIATION | SSL_OP_NO_TICKET);
    SSL_CTX_set_session_cache_mode(native, SSL_SESS_CACHE_OFF);
    SSL_CTX_set_num_tickets(native, 0);
    return context;
}

asio::ssl::context make_tls_client() {
    asio::ssl::context context = make_tls_context(asio::ssl::context::tls_client);
    const ByteView protocols = as_bytes("\x08http/1.1");
    SSL_CTX_set_alpn_protos(context.native_handle(), protocols.data(), static_cast<unsigned>(protocols.size()));
    return context;
}

asio::ssl::context make_tls_server() {
    constexpr long day = 24L * 60 * 60;
    asio::ssl::context context = make_tls_context(asio::ssl::context::tls_server);
    const std::unique_ptr<EVP_PKEY, decltype(&EVP_PKEY_free)> key(EVP_PKEY_Q_keygen(nullptr, nullptr, "EC", "P-256"),
                                                                  EVP_PKEY_free);
    const std::unique_ptr<X509, decltype(&X509_free)> owned(X509_new(), X509_free);
    X509* certificate = owned.get();
    // Browsers refuse two certificates with the same issuer and serial number.
    const std::uint64_t serial = crypto::system_random().u64();
    const bool made = key && owned && X509_set_version(certificate, X509_VERSION_3) == 1 &&
                      ASN1_INTEGER_set_uint64(X509_get_serialNumber(certificate), serial) == 1 &&
                      X509_gmtime_adj(X509_getm_notBefore(certificate), -day) != nullptr &&
                      X509_gmtime_adj(X509_getm_notAfter(certificate), 3650 * day) != nullptr &&
                      X509_NAME_add_entry_by_txt(X509_get_subject_name(certificate), "CN", MBSTRING_ASC,
                                                 as_bytes("localhost").data(), -1, -1, 0) == 1 &&
                      X509_set_issuer_name(certificate, X509_get_subject_name(certificate)) == 1 &&
                      X509_set_pubkey(certificate, key.get()) == 1 &&
                      X509_sign(certificate, key.get(), EVP_sha256()) > 0 &&
                      SSL_CTX_use_certificate(context.native_handle(), certificate) == 1 &&
                      SSL_CTX_use_PrivateKey(context.native_handle(), key.get()) == 1;
    // Without a certificate, handshakes fail and all else goes on.
    if (!made) ERR_clear_error();
    return context;
}

}  // namespace

// Each context is made when it is first needed, as a process that has used OpenSSL holds 3 MiB more.

asio::awaitable<ErrorCode> Channel::start_tls_client(std::string host) {
    static asio::ssl::context context = make_tls_client();
    tls_.emplace(socket_, context);
    if (host.ends_with('.')) host.pop_back();
    if (!host.empty())
        SSL_ctrl(tls_->native_handle(), SSL_CTRL_SET_TLSEXT_HOSTNAME, TLSEXT_NAMETYPE_host_name, host.data());
    ErrorCode error;
    co_await tls_->async_handshake(asio::ssl::stream_base::client, asio::const_buffer(), os::into(error));
    co_return error;
}

asio::awaitable<ErrorCode> Channel::start_tls_server(Bytes first) {
    static asio::ssl::context context = make_tls_server();
    tls_.emplace(socket_, context);
    ErrorCode error;
    co_await tls_->async_handshake(asio::ssl::stream_base::server, asio::const_buffer(first.data(), first.size()),
                                   os::into(error));
    co_return error;
}

asio::awaitable<void> Channel::shut_down() {
    ErrorCode error;
    if (tls_) {
        co_await tls_->async_shutdown(os::into(error));
    } else if (!socket_.shutdown(TcpSocket::shutdown_send, error)) {
        co_await socket_.async_wait(TcpSocket::wait_read, os::into(error));
    }
}

void Channel::read(asio::mutable_buffer into, Done done) {
    if (may_read_ == 0U)
        return asio::post(get_executor(), [done = std::move(done)]() mutable { done(asio::error::message_size, 0); });
    auto handler = os::pooled([this, done = std::move(done)](ErrorCode error, std::size_t count) mutable {
        if (may_read_) *may_read_ -= std::min(count, *may_read_);
        done(error, count);
    });
    tls_ ? tls_->async_read_some(into, std::move(handler)) : socket_.async_read_some(into, std::move(handler));
}

void Channel::write_gathered(Done done) {
    const asio::const_buffer bytes = asio::buffer(gathered_);
    auto handler =
        os::pooled([done = std::move(done)](ErrorCode error, std::size_t count) mutable { done(error, count); });
    tls_ ? tls_->async_write_some(bytes, std::move(handler)) : socket_.async_write_some(bytes, std::move(handler));
}

}  // namespace shoal::transport
