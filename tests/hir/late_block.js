// A block that comes after 255 names has its own environment. It is opened once, so its variables are global.
let n0=0; let n1=0; let n2=0; let n3=0; let n4=0; let n5=0; let n6=0; let n7=0; let n8=0; let n9=0; let n10=0;
let n11=0; let n12=0; let n13=0; let n14=0; let n15=0; let n16=0; let n17=0; let n18=0; let n19=0; let n20=0;
let n21=0; let n22=0; let n23=0; let n24=0; let n25=0; let n26=0; let n27=0; let n28=0; let n29=0; let n30=0;
let n31=0; let n32=0; let n33=0; let n34=0; let n35=0; let n36=0; let n37=0; let n38=0; let n39=0; let n40=0;
let n41=0; let n42=0; let n43=0; let n44=0; let n45=0; let n46=0; let n47=0; let n48=0; let n49=0; let n50=0;
let n51=0; let n52=0; let n53=0; let n54=0; let n55=0; let n56=0; let n57=0; let n58=0; let n59=0; let n60=0;
let n61=0; let n62=0; let n63=0; let n64=0; let n65=0; let n66=0; let n67=0; let n68=0; let n69=0; let n70=0;
let n71=0; let n72=0; let n73=0; let n74=0; let n75=0; let n76=0; let n77=0; let n78=0; let n79=0; let n80=0;
let n81=0; let n82=0; let n83=0; let n84=0; let n85=0; let n86=0; let n87=0; let n88=0; let n89=0; let n90=0;
let n91=0; let n92=0; let n93=0; let n94=0; let n95=0; let n96=0; let n97=0; let n98=0; let n99=0; let n100=0;
let n101=0; let n102=0; let n103=0; let n104=0; let n105=0; let n106=0; let n107=0; let n108=0; let n109=0;
let n110=0; let n111=0; let n112=0; let n113=0; let n114=0; let n115=0; let n116=0; let n117=0; let n118=0;
let n119=0; let n120=0; let n121=0; let n122=0; let n123=0; let n124=0; let n125=0; let n126=0; let n127=0;
let n128=0; let n129=0; let n130=0; let n131=0; let n132=0; let n133=0; let n134=0; let n135=0; let n136=0;
let n137=0; let n138=0; let n139=0; let n140=0; let n141=0; let n142=0; let n143=0; let n144=0; let n145=0;
let n146=0; let n147=0; let n148=0; let n149=0; let n150=0; let n151=0; let n152=0; let n153=0; let n154=0;
let n155=0; let n156=0; let n157=0; let n158=0; let n159=0; let n160=0; let n161=0; let n162=0; let n163=0;
let n164=0; let n165=0; let n166=0; let n167=0; let n168=0; let n169=0; let n170=0; let n171=0; let n172=0;
let n173=0; let n174=0; let n175=0; let n176=0; let n177=0; let n178=0; let n179=0; let n180=0; let n181=0;
let n182=0; let n183=0; let n184=0; let n185=0; let n186=0; let n187=0; let n188=0; let n189=0; let n190=0;
let n191=0; let n192=0; let n193=0; let n194=0; let n195=0; let n196=0; let n197=0; let n198=0; let n199=0;
let n200=0; let n201=0; let n202=0; let n203=0; let n204=0; let n205=0; let n206=0; let n207=0; let n208=0;
let n209=0; let n210=0; let n211=0; let n212=0; let n213=0; let n214=0; let n215=0; let n216=0; let n217=0;
let n218=0; let n219=0; let n220=0; let n221=0; let n222=0; let n223=0; let n224=0; let n225=0; let n226=0;
let n227=0; let n228=0; let n229=0; let n230=0; let n231=0; let n232=0; let n233=0; let n234=0; let n235=0;
let n236=0; let n237=0; let n238=0; let n239=0; let n240=0; let n241=0; let n242=0; let n243=0; let n244=0;
let n245=0; let n246=0; let n247=0; let n248=0; let n249=0; let n250=0; let n251=0; let n252=0; let n253=0;
let n254=0;
{
    let count = 0;
    function bump() { count = count + 1; }
    bump();
}
// check: store_global <count>
// not: new_box
