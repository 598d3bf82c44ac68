#!/usr/bin/env bash
# Makes the stores in this folder with keytool 17 and OpenSSL 3. They are kept, since each keytool run starts a JVM.
set -euo pipefail
cd "$(dirname "$0")"
rm -f ./*.{jks,p12,jceks,pem,crl}
tool() { keytool -J-XX:TieredStopAtLevel=1 -noprompt -storepass hunter2 "$@"; }
pair() { tool -genkeypair -keystore all.p12 -validity 36500 -alias "$@"; }
copy() { tool -importkeystore -srckeystore all.p12 -srcstorepass hunter2 -srcalias "$@"; }
JAVA_8=-J-Dkeystore.pkcs12.legacy

pair root -keyalg EC -dname CN=root -ext bc:c
pair issuer -keyalg EC -dname CN=issuer -ext bc:c -signer root
pair server -keyalg RSA -dname CN=server -ext san=dns:localhost,ip:127.0.0.1 -signer issuer
pair alice -keyalg EC -dname 'EMAILADDRESS=a@example.com, CN=alice, OU=R\+D, O="Example, Inc.", C=DE' -signer issuer
pair admin -keyalg EC -dname 'CN=admin, O=Example' -signer issuer
tool -genkeypair -keystore self-signed.jks -storetype JKS -keypass hunter2 -validity 36500 -keyalg RSA -dname CN=localhost
tool -exportcert -rfc -keystore all.p12 -alias root -file root.pem
tool -gencrl -keystore all.p12 -alias issuer -id 1 -file issuer.crl

copy server -destkeystore server.jks -deststoretype JKS
copy server -destkeystore server.p12
copy server -destkeystore server-java8.p12 $JAVA_8
copy server -destkeystore key-password.jks -deststoretype JKS -destkeypass another
copy server -destkeystore server.jceks -deststoretype JCEKS
copy alice -destkeystore alice.jks -deststoretype JKS
copy admin -destkeystore admin.p12
tool -importcert -file root.pem -keystore trust.jks -storetype JKS
tool -importcert -file root.pem -keystore trust.p12
tool -importcert -file root.pem -keystore trust-java8.p12 $JAVA_8
cp server.p12 both.p12
tool -importcert -file root.pem -keystore both.p12
tool -exportcert -keystore self-signed.jks | tool -importcert -alias peer -keystore self-signed.jks
rm all.p12

openssl pkcs12 -in server.p12 -passin pass:hunter2 -passout pass:hunter2 -out server.pem
pack() { openssl pkcs12 -export -in server.pem -passin pass:hunter2 -passout "pass:$1" -out "${@:2}"; }
pack hunter2 openssl.p12
pack hunter2 openssl-1.p12 -legacy
pack "" openssl-no-password.p12
pack hünter2 openssl-utf8.p12
pack hunter2 openssl-plain.p12 -keypbe NONE -certpbe NONE -nomac
pack hunter2 openssl-rc4.p12 -legacy -certpbe PBE-SHA1-RC4-128
openssl pkcs12 -export -nokeys -in root.pem -passout pass:hunter2 -out trust-openssl.p12
